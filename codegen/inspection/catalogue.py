"""The bundled forms by name. Each is made from a space and plain choices."""

import inspect
from collections.abc import Callable, Iterable

import sympy as sp

from rheodg.codegen.forms import (
    backflow,
    convection,
    courant,
    incompressibility,
    laplace,
    loads,
    mass,
    momentum,
    monitors,
    newton,
    penalty,
    preconditioning,
    slip,
    splitting,
    steep,
    transport,
    viscosity,
    viscous,
)
from rheodg.codegen.kernels.recipe import FormRecipe, Recipe
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.lowering.options import Options

SCALAR = (laplace.__name__, transport.__name__)  # the forms of other modules take the velocity's space
SWITCHED_ON = {"corrected"}  # other switches are off, as in a default run


_FORMS: list[Callable[..., Form]] = [
    backflow.backflow_force,
    backflow.backflow_pressure,
    convection.convection,
    convection.convection_for_pressure,
    convection.face_speed,
    courant.crossing_rate,
    incompressibility.divergence,
    incompressibility.gradient,
    laplace.laplace,
    laplace.schur_laplace,
    loads.boundary_load,
    mass.inverse_mass,
    mass.mass,
    momentum.momentum,
    momentum.pressure_convection,
    momentum.transport,
    monitors.energy_and_divergence,
    monitors.error_norms,
    monitors.speed_and_pressure,
    newton.convection_jacobian,
    newton.linearization,
    newton.viscosity_jacobian,
    newton.viscosity_slopes,
    penalty.mean_speed,
    penalty.penalty_parameters,
    penalty.penalty_step,
    preconditioning.fluidity_mass,
    preconditioning.momentum_block,
    preconditioning.upwinded_momentum,
    slip.free_slip,
    slip.sliding_viscosity,
    slip.slip_linearization,
    slip.wall_viscosity,
    splitting.convective_pressure_flux,
    splitting.pressure_flux,
    splitting.stress_correction,
    splitting.viscous_vorticity,
    steep.steep_linearization,
    steep.steep_momentum,
    steep.steep_slopes,
    steep.steep_viscosity,
    transport.advection_diffusion,
    transport.flux_and_value,
    transport.outflow,
    transport.upwinded_advection_diffusion,
    viscosity.bounded_face_viscosity,
    viscosity.fluidity,
    viscosity.viscosity,
    viscous.viscous,
]
FORMS = {form.__name__: form for form in sorted(_FORMS, key=lambda form: form.__name__)}


def summary(name: str) -> str:
    function = FORMS[name]
    return (inspect.getdoc(function) or inspect.getdoc(inspect.getmodule(function)) or "").partition("\n")[0]


def takes_law(name: str) -> bool:
    return "formula" in inspect.signature(FORMS[name]).parameters


def bundled_recipe(name: str, dim: int, degree: int, formula: sp.Expr, geometry: str) -> FormRecipe:
    function = FORMS[name]
    known = {"space": Space(dim, degree, 1 if function.__module__ in SCALAR else dim), "formula": formula}
    known["geometry"] = geometry
    parameters = inspect.signature(function).parameters
    return FormRecipe(function, tuple(known.get(key, key in SWITCHED_ON) for key in parameters))


def bundled_set(
    dim: int, degrees: Iterable[int], formula: sp.Expr, options: Options
) -> list[tuple[Recipe, Options]]:
    recipes = (bundled_recipe(name, dim, k, formula, options.geometry) for k in degrees for name in FORMS)
    return [(recipe, options) for recipe in recipes]
