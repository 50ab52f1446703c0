"""What `auto` takes: the cheapest method that suits the case, and safer ones when a run shows a need."""

from dataclasses import replace

from rheodg.codegen.language.symbols import SHEAR_RATE
from rheodg.runtime.schemes.problem import Method, Problem
from rheodg.runtime.schemes.scales import Scales
from rheodg.runtime.schemes.steady import for_newton

CHEAP = {
    "scheme": "splitting",
    "viscosity": "linearized",
    "skew_symmetric": False,
    "convection": "linearized",
}
SAFE = {"scheme": "coupled", "viscosity": "newton", "skew_symmetric": True, "convection": "implicit"}
SOLID = {"scheme", "viscosity"}  # with these safe, no step is too long for the viscosity
VISCOUS = 0.1  # a `Scales.diffusion` above which splitting loses mass, and an extrapolated viscosity lags
# By the order: the power-law indices at which an extrapolated viscosity is stable on steps of any length.
STABLE_INDICES = {1: (0, 2), 2: (0, 4 / 3), 3: (1 / 2, 8 / 7)}
NOTABLE_PLUG = 0.9  # the power-law index at the wall, below which a plug matters
INERTIAL = 10  # a Reynolds number


def open_keys(problem: Problem) -> set[str]:
    """The settings that the case leaves to us, and that matter to it."""
    method = problem.method
    is_open = {
        "scheme": method.scheme == "auto",
        "viscosity": method.viscosity == "auto" and problem.law.formula.has(SHEAR_RATE),
        "skew_symmetric": method.skew_symmetric is None and method.convection in ("auto", "linearized"),
        "convection": method.convection == "auto" and not method.skew_symmetric,
    }
    # A case that goes without the stress correction asks for the published method.
    return {key for key in SAFE if is_open[key] and method.stress_correction and not problem.time.steady}


def method_with(problem: Problem, safe: set[str]) -> Method:
    """With the safe value of the open keys that are in `safe`, and the cheap one of the others."""
    named = {key: value for key in SAFE if (value := getattr(problem.method, key)) not in ("auto", None)}
    chosen = {key: SAFE[key] for key in open_keys(problem) & safe}
    if "convection" in chosen:
        chosen.pop("skew_symmetric", None)
    method = replace(problem.method, **CHEAP | named | chosen)  # type: ignore[arg-type]
    return for_newton(method) if problem.time.steady else method


def first_choice(problem: Problem, scales: Scales) -> tuple[set[str], str]:
    """The keys that need their safe value, and why."""
    safe, (least, greatest) = set(), STABLE_INDICES[problem.time.order]
    reason = f"momentum diffuses across {scales.diffusion**0.5:.2g} half widths in a step"
    if scales.diffusion > VISCOUS * min(1, scales.index) ** 2:
        safe = set(SOLID)
    elif problem.flow_curve.forms_plugs(scales.shear_rate) and scales.index < NOTABLE_PLUG:
        safe, reason = set(SOLID), "the fluid forms a plug"
    elif not least < scales.index < greatest:
        safe = {"viscosity"}
        reason += f", and an extrapolated viscosity oscillates at a power-law index of {scales.index:.2g}"

    planned = problem.with_method(method_with(problem, safe))
    travel, speed_per_viscosity = scales.speed * scales.step / scales.width, scales.speed / scales.viscosity
    is_delicate = planned.method.viscosity == "newton" or problem.time.order > 2
    if is_delicate and travel > 1 and speed_per_viscosity * scales.width > INERTIAL:
        safe |= {"scheme", "convection"}
        reason += f", and the fluid travels {travel:.2g} half widths in a step"
    elif not planned.has_penalty_step and speed_per_viscosity * scales.spacing > INERTIAL:
        safe.add("skew_symmetric")
        reason += ", and the mesh may not resolve the flow"
    return safe, reason


def describe(method: Method, varies: bool) -> str:
    """`varies`: the viscosity, with the shear rate."""
    ways = {"linearized": "extrapolated", "implicit": "by Picard's method", "newton": "by Newton's method"}
    form = "skew-symmetric" if method.skew_symmetric else method.convection.replace("none", "no")
    parts = [
        f"{method.scheme} scheme",
        *[f"viscosity {ways[method.viscosity]}"] * varies,
        f"{form} convection",
    ]
    return ", ".join(parts)
