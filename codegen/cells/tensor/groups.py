"""The faces of a cube that share their code, and the fluxes on them."""

from dataclasses import dataclass, replace

from rheodg.codegen.language.form import Form
from rheodg.codegen.language.terminals import TANGENTIAL, Terminal
from rheodg.codegen.lowering.flux import Flux, Frame, lower
from rheodg.codegen.lowering.mirror import has_mirror
from rheodg.codegen.lowering.options import Options


@dataclass(frozen=True)
class FaceGroup:
    """Faces that share their code: all of a curved cell, or an opposite pair of a Cartesian one."""

    axes: range
    interior: Flux
    boundary: Flux
    two_sided: Flux | None  # the interior's with the other cell's fluxes, if those are handed over

    @property
    def faces(self) -> range:
        return range(2 * self.axes.start, 2 * self.axes.stop)

    @property
    def has_terms(self) -> bool:
        return bool(self.interior.results or self.boundary.results)

    @property
    def inputs(self) -> list[Terminal]:
        return list(dict.fromkeys((self.two_sided or self.interior).inputs + self.boundary.inputs))

    @property
    def tests(self) -> list[Terminal]:
        return [terminal for terminal in self.interior.results | self.boundary.results if terminal.is_test]


def lower_all(form: Form, options: Options, hands_over: bool = False) -> tuple[Flux, list[FaceGroup]]:
    dim, groups = form.dimension, []
    cartesian = options.geometry == "cartesian"
    for axes in [range(axis, axis + 1) for axis in range(dim)] if cartesian else [range(dim)]:
        face = Frame(dim, options.geometry, "face", axes.start)
        interior, boundary = lower(form, face), lower(form, replace(face, region="boundary"))
        # A box's face is so cheap that only derivatives along it cost more than a handover.
        pays = any(
            access.exterior and (not cartesian or access.derivative in TANGENTIAL)
            for access in (terminal.access for terminal in interior.inputs)
        )
        two_sided = lower(form, face, two_sided=True) if hands_over and pays and has_mirror(form) else None
        groups.append(FaceGroup(axes, interior, boundary, two_sided))
    cell = lower(form, Frame(dim, options.geometry, "cell"))
    return cell, groups
