"""From a mesh file to elements and named faces. `table` lists the readers."""

from rheodg.runtime.deferring import defer

_RARE = ("abaqus", "cgns", "exodus", "fluent_hdf5", "med", "medit", "openfoam")
defer(*(f"{__name__}.{name}" for name in _RARE))
