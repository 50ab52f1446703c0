"""What an output quantity is."""

from typing import Any

from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.snapshot import Snapshot
from rheodg.runtime.schemes.flow import Flow
from rheodg.runtime.schemes.state import State


class Quantity:
    """Measured after every step, in the user's units. All ranks make the same calls."""

    def __init__(self, flow: Flow, plan: OutputPlan) -> None:
        self.flow, self.plan = flow, plan

    def measure(self) -> dict[str, Any]:
        """Its keys of the summary. The numbers under them are columns of the history too."""
        raise NotImplementedError

    def wall_snapshot(self) -> Snapshot | None:
        return None

    def state(self) -> State:
        """What it has summed up over time."""
        return State(self.flow.cell_ids, {}, {})

    def restore(self, state: State) -> None:
        """After the flow has been restored."""
