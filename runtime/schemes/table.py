"""The equations of a flow. Each row makes the schemes that a problem needs of it, which may be none."""

from collections.abc import Callable

from rheodg.runtime.schemes.carried import Carried
from rheodg.runtime.schemes.coupled import Coupled
from rheodg.runtime.schemes.feedback import SteadyWithFeedback
from rheodg.runtime.schemes.penalty import Penalty
from rheodg.runtime.schemes.scheme import Scheme, Setting
from rheodg.runtime.schemes.splitting import Splitting
from rheodg.runtime.schemes.steady import Steady
from rheodg.runtime.schemes.transport import Transport


def flow_and_what_it_carries(setting: Setting) -> list[Scheme]:
    if not setting.problem.scalars:
        return _velocity_and_pressure(setting)
    carried = Carried(setting)
    if setting.problem.time.steady and setting.problem.feedback:
        flow: list[Scheme] = [SteadyWithFeedback(setting, carried)]
    else:
        flow = _velocity_and_pressure(setting)
    return [carried, *flow, Transport(setting, carried, flow)]


def _velocity_and_pressure(setting: Setting) -> list[Scheme]:
    if setting.problem.time.steady:
        return [Steady(setting)]
    scheme = {"splitting": Splitting, "coupled": Coupled}[setting.problem.method.scheme](setting)
    return [scheme, Penalty(setting, scheme)] if setting.problem.has_penalty_step else [scheme]


# In the order in which they solve. A row finds the fields of those above it in `Setting.fields`.
EQUATIONS: list[Callable[[Setting], list[Scheme]]] = [
    flow_and_what_it_carries,
]
