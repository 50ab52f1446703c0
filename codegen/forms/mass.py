"""Mass matrices. On the Gauss points they are diagonal, on curved cells too."""

from rheodg.codegen.form import Form
from rheodg.codegen.forms.incompressibility import SCALE, pressure_space
from rheodg.codegen.forms.viscous import NU
from rheodg.codegen.language import dot
from rheodg.codegen.terminals import Space, Stored


def mass(space: Space) -> Form:
    return Form(cell=dot(space.test(), space.field("u")))


def inverse_mass(space: Space) -> Form:
    weight = Stored("inverse_mass", "cell", is_geometry=True).value
    return Form(stores=((Stored("result", "cell", space.components), SCALE * weight * space.field("u")),))


def fluidity_mass(space: Space) -> Form:
    """(q, p / 2 nu), which stands for the Schur complement where viscosity dominates."""
    pressure = pressure_space(space)
    return Form(cell=pressure.test("q") * pressure.field("u") / (2 * NU.value), points=space.degree + 1)
