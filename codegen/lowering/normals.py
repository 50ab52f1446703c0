"""Finds gradients that are multiplied by a curved face's normal, which need less than the whole gradient.

grad(u) n is the normal derivative, and grad(u)^T n the gradient of u.n with n held fixed.
Both rest on the normal having length one and being normal to the dual tangents.
"""

from collections import defaultdict
from dataclasses import replace

import sympy as sp

from rheodg.codegen.language.operators import normal
from rheodg.codegen.language.terminals import NORMAL, PHYSICAL, TANGENTIAL, Terminal

Products = dict[tuple[int, Terminal], sp.Expr]  # the factor of normal_j times a physical derivative


def contract_with_normal(node: sp.Expr, duals: sp.Matrix) -> sp.Expr:
    """`duals` has a row for each of the face's axes."""
    if not isinstance(node, sp.Add | sp.Mul):
        return node
    arguments = [contract_with_normal(argument, duals) for argument in node.args]
    if node.is_Add:
        normals = list(normal(duals.cols))
        found = [_products(term, normals) for term in arguments]
        if (contracted := _contract([products for products in found if products], duals)) is not None:
            return sp.Add(contracted, *(term for term, products in zip(arguments, found) if not products))
    return node if tuple(arguments) == node.args else node.func(*arguments)


def _products(term: sp.Expr, normals: list[sp.Expr]) -> Products:
    """Of a term that is one component of the normal times a combination of derivatives. Else empty."""
    number, factors = term.as_coeff_mul(rational=False)
    directions = [normals.index(factor) for factor in factors if factor in normals]
    if len(factors) != 2 or len(directions) != 1:
        return {}
    parts = next(factor for factor in factors if factor not in normals).as_coefficients_dict()
    if not all(isinstance(leaf, Terminal) and leaf.access.derivative in PHYSICAL for leaf in parts):
        return {}
    return {(directions[0], leaf): number * weight for leaf, weight in parts.items()}


def _contract(terms: list[Products], duals: sp.Matrix) -> sp.Expr | None:
    """None unless the terms add up to whole products of the two kinds."""
    dim = duals.cols
    left: Products = defaultdict(lambda: sp.S.Zero)
    for products in terms:
        for key, weight in products.items():
            left[key] += weight
    straight, transposed = [], defaultdict(list)
    for j, leaf in list(left):
        i, k, weight = leaf.access.component, PHYSICAL.index(leaf.access.derivative), left[j, leaf]
        if weight == 0 or i == k:  # such an entry may belong to both kinds
            continue
        if j == k:
            straight.append(weight * leaf.along(NORMAL))
            whole = [leaf.along(direction) for direction in PHYSICAL[:dim]]
        elif j == i and leaf.access.source.components >= dim:
            whole = [Terminal(replace(leaf.access, component=component)) for component in range(dim)]
            transposed[k].append((weight, whole))
        else:
            return None
        for key in enumerate(whole):
            left[key] -= weight
    if not terms or any(left.values()):
        return None

    def along(direction: str, vectors: list[tuple[sp.Expr, list[Terminal]]]) -> sp.Expr:
        sums = (sp.Add(*(weight * u[j].along(direction) for weight, u in vectors)) for j in range(dim))
        return sp.Add(*(n * total for n, total in zip(normal(dim), sums, strict=True)))

    frame = dict(zip(TANGENTIAL, duals.tolist())) | {NORMAL: list(normal(dim))}
    gradients = (frame[d][k] * along(d, vectors) for k, vectors in transposed.items() for d in frame)
    return sp.Add(*straight, *gradients)
