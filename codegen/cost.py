"""What a kernel costs for one item and lane: for a form, that is one cell away from the boundary."""

from math import prod

import pymbolic.primitives as p

from rheodg.codegen.program import Expression, Program


def flops(program: Program) -> int:
    """Additions, multiplications, divisions and calls. Of alternative branches the usual one counts."""
    return round(sum(repeats * _operations(value) for repeats, value in program.arithmetic))


def bytes_moved(program: Program) -> int:
    """Every array once, as if caches held the neighbours; the boundary's and the inboxes are left out."""
    sizes = {"double": 8, "float": 4, "int": 4}
    arrays = [a for a in program.arguments.values() if a.laned and a.name in program.usual_arrays]
    return sum(sizes[array.type] * prod(array.shape) for array in arrays)


def _operations(node: Expression) -> int:
    if isinstance(node, p.Sum | p.Product):
        signs = sum(isinstance(child, int | float) and child == -1 for child in node.children)
        return (
            len(node.children)
            - 1
            - signs * isinstance(node, p.Product)
            + sum(map(_operations, node.children))
        )
    if isinstance(node, p.Quotient):
        return 1 + _operations(node.numerator) + _operations(node.denominator)
    if isinstance(node, p.Call):
        return 1 + sum(map(_operations, node.parameters))
    if isinstance(node, p.If):
        return _operations(node.then) + _operations(node.else_)
    return 0
