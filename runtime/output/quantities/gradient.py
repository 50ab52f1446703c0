"""The pressure gradient that maintains a bulk velocity."""

from typing import Any

from rheodg.runtime.output.quantities.quantity import Quantity
from rheodg.runtime.schemes.drive import GRADIENT


class DrivingGradient(Quantity):
    def measure(self) -> dict[str, Any]:
        flow = self.flow
        states = [scheme.state() for scheme in flow.schemes] if flow.problem.bulk_velocity else []
        for gradient in (state[GRADIENT] for state in states if GRADIENT in state):
            return {"pressure_gradient": (flow.problem.density * gradient + 0.0).tolist()}
        return {}
