"""The formats that meshes are read from, and the choice of one for a path."""

from pathlib import Path

from rheodg.runtime.errors import InputError
from rheodg.runtime.formats import (
    abaqus,
    cgns,
    exodus,
    fenics,
    fluent_hdf5,
    fluent_sections,
    foam_cases,
    gmsh,
    med,
    medit,
    openfoam,
    simvascular,
    vtu,
    xdmf,
)
from rheodg.runtime.formats.elements import Contents
from rheodg.runtime.formats.format import Format, check_size, guarded
from rheodg.runtime.formats.surfaces.table import is_surface

VTU = Format(vtu.read, vtu.SUFFIXES, files=vtu.files, read_labelled=vtu.read)
# The first that claims a path, or has its suffix, reads it. A lambda leaves its module unread until then.
FORMATS = [
    Format(
        lambda path: openfoam.read(path), (".foam", ".openfoam"), foam_cases.claims, files=foam_cases.files
    ),
    Format(simvascular.read, (), simvascular.claims, simvascular.volume_file, simvascular.files),
    Format(fluent_sections.read, (".cas", ".cas.gz"), fluent_sections.claims),
    Format(lambda path: fluent_hdf5.read(path), (".cas.h5", ".msh.h5")),
    Format(gmsh.read, (".msh", ".msh2", ".msh4", ".gmsh", ".msh.gz")),
    Format(lambda path: cgns.read(path), (".cgns",)),
    Format(lambda path: med.read(path), (".med",)),
    Format(lambda path: medit.read(path), (".mesh", ".meshb")),
    Format(xdmf.read, xdmf.SUFFIXES, xdmf.claims, xdmf.main_file, xdmf.files, xdmf.read),
    Format(fenics.read, (".h5", ".hdf5"), read_labelled=fenics.read),
    Format(lambda path: abaqus.read(path), (".inp",), files=lambda path: abaqus.files(path)),
    Format(lambda path: exodus.read(path), (".e", ".ex2", ".exo", ".g", ".gen")),
    VTU,
]


def format_of(path: Path) -> Format | None:
    name = path.name.lower()
    return next((each for each in FORMATS if each.claims(path) or name.endswith(each.suffixes)), None)


def read_contents(path: Path, chosen: Format | None = None, labels: str | None = None) -> Contents:
    if not (path.is_file() or path.is_dir()):
        raise InputError("there is no such file. Check its name and folder.")
    with guarded(path):
        if not (chosen := chosen or format_of(path)):
            known = ", ".join(suffix for each in FORMATS for suffix in each.suffixes)
            script = " A Gmsh script is never run: mesh it with `gmsh -3`." * (path.suffix.lower() == ".geo")
            if is_surface(path):
                raise InputError("it is a surface, which has no cells yet. Give it as `surface` in [mesh].")
            raise InputError(f"its name ends in none of {known}. Save it in one of those.{script}")
        path = chosen.main_file(path)
    with guarded(path):
        check_size(path.stat().st_size)
        if labels is None:
            return chosen.read(path)
        if not chosen.read_labelled:
            raise InputError("its format names the boundaries itself, by no cell array. Remove mesh.labels.")
        return chosen.read_labelled(path, labels)
