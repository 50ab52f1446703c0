"""Mass matrices. On quadrilaterals and hexahedra they are diagonal, curved or not."""

from dataclasses import replace

from rheodg.codegen.forms.incompressibility import SCALE
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import dot
from rheodg.codegen.language.terminals import Space, Stored


def mass(space: Space) -> Form:
    return Form(cell=dot(space.test(), space.field("u")))


def inverse_mass(space: Space) -> Form:
    """On a curved simplex it is the weight-adjusted one of Chan, Hewett and Warburton, exact to the order."""
    weight, u = (
        Stored("inverse_mass", "cell", is_geometry=True).value,
        replace(space, nodes="dual").field("u"),
    )
    return Form(stores=((Stored("result", "cell", space.components, polynomial=True), SCALE * weight * u),))
