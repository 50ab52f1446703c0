"""The kernels that come from no form, against numpy."""

import numpy as np
import pytest
import scipy.sparse
from plain_kernels import call, gauss, kron, load, options, table

from rheodg.codegen.cells.tensor.tables import modes
from rheodg.codegen.kernels.recipe import ProgramRecipe, Routine
from rheodg.codegen.language.terminals import Space

SINGLE = options(precision="float")
LANES, ITEMS = SINGLE.lanes, 3


def run(routine, arguments, count, values, options=SINGLE):
    (written,) = call(load(ProgramRecipe(routine, arguments), options), count, values).values()
    return written


def noise(*shape, seed=0):
    return np.random.default_rng(seed).uniform(0.5, 1.5, shape)


def vector(space, seed=0):
    return noise(ITEMS, space.components, *(space.degree + 1,) * space.dim, LANES, seed=seed)


def times(matrix, values, dim):
    """The matrix along every axis of each cell."""
    flat = kron([matrix] * dim) @ values.reshape(*values.shape[:2], -1, LANES)
    return flat.reshape(*values.shape[:2], *(len(matrix),) * dim, LANES)


def assert_close(found, expected):
    assert np.abs(found - expected).max() < 1e-5 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("coarse", "fine"), [(Space(2, 1, 2), Space(2, 3, 2)), (Space(3, 2, nodes="lobatto"), Space(3, 2))]
)
def test_prolongation_interpolates_and_restriction_is_its_transpose(coarse, fine):
    embedding = table(coarse, gauss(fine.degree + 1)[0])
    low, high = vector(coarse), vector(fine, seed=1)
    for add in (False, True):
        found = run(Routine.PROLONG, (coarse, fine, add), ITEMS, {"source": low, "result": high})
        assert_close(found, times(embedding, low, fine.dim) + add * high)
    found = run(Routine.RESTRICT, (coarse, fine), ITEMS, {"source": high, "result": low})
    assert_close(found, times(embedding.T, high, fine.dim))


@pytest.mark.parametrize("degree", [0, 1])
def test_a_coarsened_coefficient_keeps_its_mean_and_its_bounds(degree):
    coarse, fine = Space(2, degree), Space(2, 3)
    high = vector(fine) ** 12
    low = run(Routine.COARSEN_COEFFICIENT, (coarse, fine), ITEMS, {"source": high, "result": vector(coarse)})
    assert_close(times(gauss(degree + 1)[1][None], low, 2), times(gauss(4)[1][None], high, 2))
    assert high.min() <= low.min() <= low.max() <= high.max()


def test_combine():
    first, second = noise(2, ITEMS, LANES)
    values = {"first": first, "second": second, "result": first, "first_weight": 2, "second_weight": -3}
    assert_close(run(Routine.COMBINE, (), ITEMS, values), 2 * first - 3 * second)


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("space", [None, Space(2, 3, 2), Space(3, 2)])
def test_chebyshev_updates(space, first):
    names = ("rhs", "applied", "inverse_diagonal", "result", "current", "scaling")
    v = {
        name: vector(space, seed) if space else noise(ITEMS, LANES, seed=seed)
        for seed, name in enumerate(names)
    }
    residual = v["rhs"] if first else v["rhs"] - v["applied"]
    if space:
        basis = modes(space.degree + 1)
        modal = v["inverse_diagonal"] * times(basis.T, v["scaling"] * residual, space.dim)
        step = v["scaling"] * times(basis, modal, space.dim)
    else:
        step = v["inverse_diagonal"] * residual
    routine, arguments = (Routine.MODAL_UPDATE, (space, first)) if space else (Routine.POINT_UPDATE, (first,))
    found = run(routine, arguments, ITEMS, v | {"damping": 0.7, "keep": -0.2, "carry": 1.2})
    assert_close(found, 0.7 * step + (not first) * (1.2 * v["current"] - 0.2 * v["result"]))


@pytest.mark.parametrize(("space", "kinds"), [(Space(2, 3), 1), (Space(3, 2, 3), 2), (Space(3, 0), 1)])
def test_traces_reach_their_places_in_the_inbox(space, kinds):
    grid, rows = (space.degree + 1,) * (space.dim - 1), 2 * space.dim
    shape, size = (kinds, space.components, *grid), np.prod(grid) * LANES
    random, field = np.random.default_rng(0), vector(space)
    senders = np.array([(face % ITEMS, face) for face in range(rows)])
    slots = random.permutation(rows * size).reshape(rows, *grid, LANES)
    places = slots // size * size * kinds * space.components + slots % size
    traces, expected = np.zeros((rows, *shape, LANES)), np.zeros(rows * np.prod(shape) * LANES)
    for batch, face in senders:
        for kind in range(kinds):
            weights = table(space, [face % 2], kind)[0] * (2 * (face % 2) - 1) ** kind
            traces[face, kind] = np.tensordot(weights, field[batch], (0, 1 + face // 2))
            for c in range(space.components):
                expected[places[face] + (kind * space.components + c) * size] = traces[face, kind, c]
    values = {"senders": senders, "field": field, "places": places, "received": traces, "inbox": 0 * expected}
    for routine in (Routine.SEND_TRACES, Routine.DELIVER_TRACES):
        assert_close(run(routine, (shape,), rows, values), expected)


def test_conversion_joins_two_batches_of_doubles():
    double = options()
    wide = noise(ITEMS, 2, 5, double.lanes)
    single = wide.swapaxes(1, 2).astype(np.float32)
    found = run(Routine.CONVERT, (5, 2, "float"), ITEMS, {"wide": wide, "single": 0 * single}, double)
    assert np.array_equal(found, single)
    found = run(Routine.CONVERT, (5, 2, "double"), ITEMS, {"wide": 0 * wide, "single": single}, double)
    assert np.array_equal(found, single.swapaxes(1, 2))


def test_gather():
    source, index = noise(4), [3, 3, 0, 1, 2]
    assert_close(
        run(Routine.GATHER, (), 5, {"source": source, "index": index, "result": noise(5)}), source[index]
    )


@pytest.mark.parametrize("weighted_and_added", [True, False])
def test_sparse_product_with_empty_single_and_longer_rows(weighted_and_added):
    dense = np.array([[0, 2, 3], [0, 0, 0], [4, 0, 0], [5, 6, 7.0]])
    matrix, source, before = scipy.sparse.csr_array(dense), noise(3), noise(4)
    values = {"starts": matrix.indptr, "columns": matrix.indices, "weights": matrix.data}
    found = run(
        Routine.SPARSE_PRODUCT, (weighted_and_added,) * 2, 4, values | {"source": source, "result": before}
    )
    assert_close(found, dense @ source + before if weighted_and_added else (dense > 0) @ source)


@pytest.mark.parametrize("space", [Space(2, 3, 2), Space(3, 2)])
def test_scaling_gives_the_modal_approximation_the_true_diagonal(space):
    values = {"modal": vector(space), "nodal": vector(space, seed=1)}
    for array in values.values():
        array[..., 0] = 0  # an empty lane
    found = call(load(ProgramRecipe(Routine.MODAL_SCALING, (space,)), SINGLE), ITEMS, values)
    assert not any(array[..., 0].any() for array in found.values())
    basis = kron([modes(space.degree + 1)] * space.dim)
    scaling, inverse, diagonal = (
        v[1, 0, ..., 2].ravel() for v in (found["nodal"], found["modal"], values["nodal"])
    )
    approximate_inverse = np.outer(scaling, scaling) * (basis * inverse @ basis.T)
    assert_close(np.linalg.inv(approximate_inverse).diagonal(), diagonal)
    assert_close(1 / inverse, values["modal"][1, 0, ..., 2].ravel())
