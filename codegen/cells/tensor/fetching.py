"""Ends a batch by naming what a later one will read, so that the loops in between can fetch it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

from rheodg.codegen.cells.tensor.groups import FaceGroup
from rheodg.codegen.cells.tensor.place import CubePlace
from rheodg.codegen.language.terminals import Stored
from rheodg.codegen.lowering.convention import inbox_name
from rheodg.codegen.lowering.program import Array


def look_ahead(place: CubePlace, groups: list[FaceGroup]) -> None:
    program = place.program
    if not program.streamed_arguments:
        return
    with program.looking_ahead(Array("batches", (None,))) as batch:
        place = replace(place, batch=batch)
        for argument in program.streamed_arguments:
            if argument.role == "face_geometry":
                with _each_face(place) as face, _if_computed(face):
                    program.expect(argument.name, face.topology("face_row"))
            else:
                program.expect(argument.name, batch)
        if fields := [name for name in program.arguments if inbox_name(name) in program.arguments]:
            _across_faces(place, fields)
        sources = dict.fromkeys(t.access.source for group in groups for t in group.boundary.inputs)
        _on_boundary(place, [s for s in sources if isinstance(s, Stored) and not s.constant])


def _across_faces(place: CubePlace, fields: list[str]) -> None:
    program = place.program
    with _each_face(place) as face:
        if program.hands_over:
            with program.when(taken := face.index("taken_row"), ">=", 0, share=1 / 2):
                program.expect("handover", taken)
        with _if_computed(face):
            neighbour = program.let("other_batch", face.topology("neighbour"), integer=True)
            with program.when(neighbour, ">=", 0):
                for name in fields:
                    program.expect(name, neighbour)
            with program.when(neighbour, "<", 0, share=0):
                for name in fields:
                    program.expect(inbox_name(name), face.topology("inbox_row"))


def _on_boundary(place: CubePlace, stored: list[Stored]) -> None:
    """Its data, and the geometry of a face whose other lanes take their fluxes over."""
    program = place.program
    data = [source for source in stored if source.region == "boundary"]
    geometry = [source for source in stored if source.is_geometry and program.hands_over]
    if not (data or geometry):
        return
    with _each_face(place) as face, program.when(row := face.index("boundary_row"), ">=", 0, share=0):
        for source in data:
            program.expect(source.name, row)
        if geometry:
            with program.when(face.index("taken_row"), ">=", 0):
                for source in geometry:
                    program.expect(source.name, face.topology("face_row"))


@contextmanager
def _each_face(place: CubePlace) -> Iterator[CubePlace]:
    """In the order of `face_row`."""
    with place.program.loops(("side", "axis"), (2, place.dim)) as (side, axis):
        yield replace(place, face=2 * axis + side)


def _if_computed(face: CubePlace) -> AbstractContextManager[None]:
    if not face.program.hands_over:
        return nullcontext()
    return face.program.when(face.index("taken_row"), "<", 0, share=1 / 2)
