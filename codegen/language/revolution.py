"""A 3D form on a body of revolution, as a form on its section.

x is the axis, and the section is the half plane z = 0, y >= 0. There y is the radius and z the direction of
the swirl. Nothing changes around the axis but the directions, so a derivative along z only turns vectors.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import sympy as sp

from rheodg.codegen.language.errors import FormError
from rheodg.codegen.language.form import REGIONS, Form
from rheodg.codegen.language.terminals import Field, Region, Space, Stored, Tensor, Terminal, terminals

# Times a vector, and over the radius: its derivative along z.
TURN = sp.ImmutableMatrix([[0, 0, 0], [0, 0, -1], [0, 1, 0]])
# Geometric factors in cells and on faces. On the axis all are zero.
CIRCUMFERENCES = ("circumference", "face_circumference")
INVERSE_RADII = ("inverse_radius", "face_inverse_radius")


@dataclass(frozen=True)
class Revolution:
    """Whatever has three components in the 3D form is a vector. Without swirl it keeps the first two."""

    swirls: bool

    @property
    def components(self) -> int:
        return 3 if self.swirls else 2

    def lifted(self, argument: Hashable) -> Hashable:
        """A form's argument, with the section's spaces as the body's."""
        if type(argument) is tuple:
            return tuple(map(self.lifted, argument))
        if not isinstance(argument, Space):
            return argument
        if argument.components == 3 and not self.swirls:
            raise FormError("Without swirl a vector has two components, and no space may have three.")
        is_vector = argument.components == self.components
        return replace(argument, dim=3, components=3 if is_vector else argument.components)

    def section(self, form: Form) -> Form:
        """Its integrals are those over the whole body."""
        cell, face, boundary = (
            _factor(CIRCUMFERENCES, region) * self._restricted(getattr(form, region), region)
            for region in REGIONS
        )
        stores = []
        for target, value in form.stores:
            kept = self._kept(target)
            values = self._restricted(sp.Matrix([value]).extract(kept, [0]), target.region)
            stores.append((replace(target, components=len(kept)), values if len(kept) > 1 else values[0]))
        return Form(cell, face, boundary, form.quadrature, tuple(stores), dim=2)

    def _restricted(self, value: Tensor, region: Region) -> Tensor:
        inverse_radius = _factor(INVERSE_RADII, region)
        return value.xreplace({leaf: self._leaf(leaf, inverse_radius) for leaf in terminals(value)})

    def _leaf(self, terminal: Terminal, inverse_radius: sp.Expr) -> sp.Expr:
        access, source = terminal.access, terminal.access.source
        if isinstance(source, Stored) and source.is_geometry:
            return _geometry(source, inverse_radius)[access.component]
        if access.derivative == "z":
            if source.components != 3:
                return sp.S.Zero
            vector = (Terminal(replace(access, component=c, derivative="")) for c in range(3))
            turned = TURN * sp.Matrix([self._leaf(entry, inverse_radius) for entry in vector])
            return inverse_radius * turned[access.component]
        if access.component not in (kept := self._kept(source)):
            return sp.S.Zero
        if isinstance(source, Field):
            source = replace(source, space=replace(source.space, dim=2, components=len(kept)))
        else:
            source = replace(source, components=len(kept))
        return Terminal(replace(access, source=source, component=kept.index(access.component)))

    def _kept(self, source: Field | Stored) -> list[int]:
        if source.components != 3:
            return list(range(source.components))
        is_curl = source.space.is_curl if isinstance(source, Field) else source.is_curl
        return [2] if is_curl else list(range(self.components))


def _factor(names: tuple[str, str], region: Region) -> sp.Expr:
    if region == "cell":
        return Stored(names[0], "cell", is_geometry=True).value
    return Stored(names[1], "face", is_geometry=True, parity=1).value


def _geometry(source: Stored, inverse_radius: sp.Expr) -> sp.Matrix:
    """The body's factor by the section's. Around the axis, the reference coordinate is the angle."""
    match source.name:
        case "normal":
            return sp.Matrix([*replace(source, components=2).value, 0])
        case "inverse_size":
            return sp.Matrix([*replace(source, components=2).value, inverse_radius])
        case "inverse_jacobian":
            return sp.diag(replace(source, components=4).value.reshape(2, 2), inverse_radius)
        case "inverse_mass":
            return sp.Matrix([source.value * inverse_radius / (2 * sp.pi)])
    if source.components > 1:
        raise FormError(f"The geometric factor {source.name} is not known on a body of revolution.")
    return sp.Matrix([source.value])
