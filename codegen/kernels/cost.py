"""What a kernel costs for one item and lane: for a form, that is one cell away from the boundary."""

from rheodg.codegen.lowering.program import Program


def flops(program: Program) -> int:
    """Additions, multiplications, divisions and calls. Of alternative branches the usual one counts."""
    return round(program.operations)


def bytes_moved(program: Program) -> int:
    """Every array once, as if caches held the neighbours; the boundary's and the inboxes are left out."""
    sides = 1 if program.hands_over else 2  # on each axis, and a face's row has as many axes as the cell
    return sum(
        array.row_bytes * (sides * len(array.shape) if array.role == "face_geometry" else 1)
        for array in program.streamed_arguments
    )
