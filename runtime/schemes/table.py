"""The equations of a flow. Each row makes the schemes that a problem needs of it, which may be none."""

from collections.abc import Callable

from rheodg.runtime.schemes.coupled import Coupled
from rheodg.runtime.schemes.penalty import Penalty
from rheodg.runtime.schemes.scheme import Scheme, Setting
from rheodg.runtime.schemes.splitting import Splitting
from rheodg.runtime.schemes.steady import Steady


def velocity_and_pressure(setting: Setting) -> list[Scheme]:
    if setting.problem.time.steady:
        return [Steady(setting)]
    scheme = {"splitting": Splitting, "coupled": Coupled}[setting.problem.method.scheme](setting)
    return [scheme, Penalty(setting, scheme)] if setting.problem.has_penalty_step else [scheme]


# In the order in which they solve. A row finds the fields of those above it in `Setting.fields`.
EQUATIONS: list[Callable[[Setting], list[Scheme]]] = [
    velocity_and_pressure,
]
