"""What a kernel costs for one item and lane: for a form, that is one cell away from the boundary."""

from rheodg.codegen.program import Program


def flops(program: Program) -> int:
    """Additions, multiplications, divisions and calls. Of alternative branches the usual one counts."""
    return round(program.operations)


def bytes_moved(program: Program) -> int:
    """Every array once, as if caches held the neighbours; the boundary's and the inboxes are left out."""
    arrays = [a for a in program.arguments.values() if a.laned and a.name in program.usual_arrays]
    return sum(array.row_bytes for array in arrays)
