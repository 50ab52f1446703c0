"""The estimate, on series whose limit is 1."""

import numpy as np
import pytest
from input.cases import channel

from rheodg.accuracy.ladder import Ladder
from rheodg.accuracy.levels import Level, errors_in

DEGREES = [2, 3, 4, 6, 8, 10]
IN_SPACE = {
    "exponential": lambda k, refine: 8.0**-k / 2 ** (k * refine),
    "alternating": lambda k, refine: (-3.0) ** -k / 2 ** (k * refine),
    "only even degrees gain": lambda k, refine: 10.0 ** -(k // 2) / 2 ** (k * refine),
    "only odd degrees gain": lambda k, refine: 10.0 ** -((k + 1) // 2) / 2 ** (k * refine),
    "the stress at a re-entrant corner": lambda k, refine: (k**2 * 2**refine) ** -0.544,
    "a kink": lambda k, refine: (k * 2**refine) ** -0.5,
    "two that cancel": lambda k, refine: (1 - 25 / k**2 / 2**refine) / k**2 / 2**refine,
}


def levels(settings, error):
    return [Level(*each, steps=10 * 2 ** each[2], values={"q": 1 + error(*each)}) for each in settings]


@pytest.mark.parametrize("name", IN_SPACE)
def test_it_holds_in_space(name):
    settings = [(k, 0, 0) for k in DEGREES] + [(10, 1, 0), (10, 2, 0)]
    series = levels(settings, lambda k, refine, _: IN_SPACE[name](k, refine))
    for count in range(3, len(series) + 1):
        assert errors_in(series[:count], "space") >= abs(series[count - 1].values["q"] - 1)


@pytest.mark.parametrize("order", [0.5, 1, 2, 3])
def test_it_holds_in_time_and_is_not_far_off(order):
    series = levels([(3, 0, n) for n in range(5)], lambda _, __, n: 2 ** (-order * n))
    assert 1 <= errors_in(series, "time") / 2 ** (-4 * order) <= 8


def test_each_direction_is_judged_by_its_own_error():
    settings = [(2, 0, 0), (2, 0, 1), (3, 0, 1), (3, 0, 2), (4, 0, 2), (4, 0, 3)]
    in_time, in_space = levels(settings, lambda _, __, n: 4.0**-n), levels(settings, lambda k, *_: 8.0**-k)
    assert errors_in(in_time, "space") == 0 == errors_in(in_space, "time")
    assert errors_in(in_time, "time") > 4.0**-3 and errors_in(in_space, "space") > 8.0**-4


def test_steps_that_hardly_got_shorter_prove_little():
    series = [
        Level(3, 0, n, steps=steps, values={"q": 1 + 1 / steps}) for n, steps in enumerate([90, 95, 100])
    ]
    assert errors_in(series, "time") >= 1 / 100


def test_one_result_says_nothing():
    assert errors_in(levels([(2, 0, 0)], lambda *_: 0), "space") == np.inf


def test_a_quantity_that_pauses_shares_the_doubt_of_the_others():
    """Its error turns, as at a probe near a corner. One that never moves is not blamed."""
    pausing = [1e-2, 2e-4, -1.2e-3, -1.2e-3]
    series = [
        Level(10, n, 0, values={"slow": 1 + 0.03 * 0.7**n, "pausing": 1 + error, "given": 1})
        for n, error in enumerate(pausing)
    ]
    ladder = Ladder(channel({"time.steady": True, "method.accuracy": 1e-3}), None)
    _, paused, given = ladder.errors(series, {}).total
    assert paused >= 1.2e-3 and given < 1e-3
