"""What makes solves cheaper must leave their answers alone."""

from dataclasses import replace

import numpy as np
import pytest
import ranks
from nonlinear.flows import cavity, melt

import rheodg
from rheodg.startup import start

start()

from rheodg.runtime.discretization.backend import aligned_zeros  # noqa: E402
from rheodg.runtime.schemes import coupled, course  # noqa: E402
from rheodg.runtime.schemes.projection import Projection  # noqa: E402
from rheodg.runtime.solvers import constant, saddle  # noqa: E402
from rheodg.runtime.solvers.preconditioners import DENSE  # noqa: E402

THIN = {"fluid.n": 1, "fluid.mu_ref": 1e-2, "time.step": 1e-3, "time.end": 0.03}


def closed():
    return cavity({"law": "newtonian", "nu": 2e-3}, {"time": {"step": 0.05, "end": 1}})


def advanced(case, steps):
    flow = rheodg.Simulation(case)._flow
    for _ in range(steps):
        flow.advance()
    return flow


def compare_factors_with_cycles():
    course.NOTABLE_DEFECT, notable = 0.0, course.NOTABLE_DEFECT
    most = constant.MOST_CELLS
    try:
        for case in closed(), melt(THIN):
            constant.MOST_CELLS = most
            factored = advanced(case, 20)
            constant.MOST_CELLS = 0
            cycled = advanced(case, 20)
            assert factored.iterations["pressure"] == 1 < cycled.iterations["pressure"]
            for name, field in cycled.fields.items():
                difference = factored.fields[name].new - field.new
                assert cycled.grid.norm(difference) < 1e-5 * cycled.grid.norm(field.new)
        solvers = [flow.schemes[0].project._solver for flow in (factored, cycled)]
        for solver, flow in zip(solvers, (factored, cycled)):
            solver.iterations = 0
            flow.advance()
        assert solvers[0].iterations == 1 < solvers[1].iterations
    finally:
        course.NOTABLE_DEFECT, constant.MOST_CELLS = notable, most


def test_the_pressures_factors_take_over_and_give_the_same_flow():
    compare_factors_with_cycles()


def test_the_coupled_scheme_then_takes_fewer_iterations_to_the_same_flow(monkeypatch):
    case = melt(THIN | {"method.scheme": "coupled"})
    monkeypatch.setattr(coupled, "EASY", replace(coupled.EASY, cheap=0))
    monkeypatch.setattr(saddle, "SOLVES_PER_FACTORIZATION", 0)
    factored = advanced(case, 20)
    monkeypatch.setattr(constant, "MOST_CELLS", 0)
    cycled = advanced(case, 20)
    assert factored.iterations["coupled"] < cycled.iterations["coupled"]
    assert np.linalg.norm(factored.velocity.new - cycled.velocity.new) < 1e-6 * np.linalg.norm(
        cycled.velocity.new
    )


def test_the_factors_serve_on_three_ranks():
    ranks.succeed(3, __file__)


def test_a_replayed_cycle_is_the_plain_one_also_after_following_new_coefficients():
    momentum = advanced(closed(), 3).schemes[0].momentum
    multigrid = momentum.inverse.multigrid
    multigrid.refresh(DENSE)
    residual, result = (aligned_zeros(multigrid.top.rhs.size) for _ in range(2))
    residual[:] = np.random.default_rng(0).random(len(residual))
    seen = []
    for _ in range(4):
        momentum.coefficients["mass"] *= 1.1
        momentum.coefficients["nu"] *= 1.1
        multigrid.follow()
        multigrid(residual, result)
        assert np.array_equal(multigrid._cycle().copy(), multigrid.top.solve())
        seen.append(np.linalg.norm(result))
    assert multigrid._cycle._recording and multigrid._follow_smoothers._recording
    assert (np.diff(seen) < -0.05 * np.array(seen[:-1])).all()  # the inverse shrinks with the mass


def test_blocks_that_follow_a_scaled_operator_are_its_own():
    momentum = advanced(closed(), 3).schemes[0].momentum
    multigrid = momentum.inverse.multigrid
    multigrid.refresh(DENSE)
    residual, before, after = (aligned_zeros(multigrid.top.rhs.size) for _ in range(3))
    residual[:] = np.random.default_rng(0).random(len(residual))
    multigrid.locally(residual, before)
    for name in momentum.coefficients:
        momentum.coefficients[name] *= 4
    multigrid.follow()
    multigrid.locally(residual, after)
    assert np.abs(4 * after - before).max() < 1e-5 * np.abs(before).max()


def test_a_much_shorter_step_is_not_followed_but_refreshed():
    momentum = advanced(closed(), 3).schemes[0].momentum
    momentum.inverse.refresh(cautious=True)
    residual, result, left = (aligned_zeros(momentum.inverse.multigrid.top.rhs.size) for _ in range(3))
    residual[:] = np.random.default_rng(0).random(len(residual))
    momentum.coefficients["mass"] *= 16
    momentum.inverse.follow()
    momentum.inverse(residual, result)
    momentum.apply(result, left)
    assert np.linalg.norm(residual - left) < 0.5 * np.linalg.norm(residual)


@pytest.mark.parametrize(("later", "expected"), [(5e-4, range(12, 31)), (5e-5, range(12, 17))])
def test_projections_go_on_until_the_flow_is_calm(later, expected, monkeypatch):
    def defect(_, scheme, step):
        number = round(step.time / 1e-3)
        return 0.0 if number < 12 else 2e-3 if number == 12 else later, 1e-4

    projected = []
    monkeypatch.setattr(course, "CALM", 5)
    monkeypatch.setattr(course.Watch, "mass_defect", defect)
    monkeypatch.setattr(Projection, "__call__", lambda _, step: projected.append(round(step.time / 1e-3)))
    rheodg.run(melt(THIN))
    assert projected == list(expected)


if __name__ == "__main__":
    compare_factors_with_cycles()
