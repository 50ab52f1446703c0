"""Heat and scalars on several ranks, on OpenCL, across restarts, and where they can have no steady state."""

import json

import pytest
import ranks
from heated import case, channel, couette, couette_error, summary

import rheodg
from rheodg.codegen.build import toolchain
from rheodg.rehearsal import kernels_of
from rheodg.runtime.output.history import flatten

IN_TIME = {
    "time": {"end": 2, "step": 0.5},
    "scalar.age.source": 1,
    "boundary.ymin.temperature": "473 + 5*sin(t)",
}
KEYS = ("probes", "heat_flows", "temperatures", "scalars", "forces")


def same_values(first, second, tolerance=1e-5):
    for key in KEYS:
        found, expected = (flatten(each.get(key, {})) for each in (first, second))
        for zero in ("middle.pressure", "middle.velocity.1", "ymin.1"):  # but for noise
            found.pop(zero, expected.pop(zero, 0))
        assert found == pytest.approx(expected, rel=tolerance), key


def test_two_ranks_agree_with_one(tmp_path):
    variants = [{}, {"solver.preconditioner": "multigrid"}, IN_TIME]
    script = f"""
import json, pathlib, heated
found = [heated.summary(heated.couette(10), changes) for changes in {variants}]
from mpi4py.MPI import COMM_WORLD
pathlib.Path({str(tmp_path)!r}, str(COMM_WORLD.rank)).write_text(json.dumps(found))
"""
    ranks.succeed(2, "-c", script)
    for found, changes in zip(json.loads((tmp_path / "0").read_text()), variants, strict=True):
        assert found["ranks"] == 2
        same_values(found, summary(couette(10), changes))


def test_a_resumed_run_goes_on_as_if_it_had_not_stopped(tmp_path):
    rheodg.run(case(couette(10), IN_TIME | {"time.end": 1}), tmp_path)
    resumed = rheodg.run(case(couette(10), IN_TIME), tmp_path, resume=True).summary
    same_values(resumed, summary(couette(10), IN_TIME))
    assert resumed["probes"]["middle"]["age"] == pytest.approx(2)


def test_a_run_starts_from_fields_that_lie_outside_its_own_range(tmp_path):
    """The hot melt cools. Clipped to this case's one temperature, it would be far too stiff."""
    hot = rheodg.run(case(couette(10)), tmp_path).summary
    changes = {
        "flow.start_from": tmp_path,
        "heat.viscous_heating": False,
        "time": {"end": 1e-4, "step": 1e-4},
    }
    cooling = summary(couette(10), changes)
    assert couette_error(10, cooling) < 1e-3
    assert cooling["forces"]["ymin"][0] == pytest.approx(hot["forces"]["ymin"][0], rel=1e-3)


def test_accuracy_measures_a_temperature_against_its_differences():
    found = summary(couette(10, cells=2), {"method.accuracy": 1e-3})
    assert couette_error(10, found) < found["errors_estimated"]["probes"]["middle"]["temperature"] <= 1e-3


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"heat.viscous_heating": True}, rheodg.InputError),
        ({"heat.source": "1e6 * (1e3*y - 0.1)"}, rheodg.Diverged),
    ],
)
def test_heat_that_cannot_leave_has_no_steady_state(changes, error):
    insulated = dict.fromkeys(["boundary.ymin.temperature", "boundary.ymax.temperature", "fluid.shift"])
    with pytest.raises(error, match="no steady state"):
        summary(couette(1), insulated | {"heat.viscous_heating": False} | changes)


def test_fluxes_that_balance_keep_the_initial_mean():
    changes = {"heat.viscous_heating": False, "boundary.ymin.heat_flux": 100, "boundary.ymax.heat_flux": -100}
    found = summary(couette(1), changes)["temperatures"]
    assert [found["ymin"] - 473, found["ymax"] - 473] == pytest.approx([0.25, -0.25], rel=1e-5)


@pytest.mark.parametrize(
    ("scalar", "expected"),
    [
        ({"initial": "0.2 + 0.1*sin(pi*x/4.1)"}, (0.2, 0.3)),
        ({"source": 1}, (0, 1e300)),
        ({"initial": 0.5, "source": "0.3*(1 - c) - 0.7*c*shear_rate"}, (0, 1)),
        ({"initial": 0.5, "source": "-sqrt(c)"}, (0, 0.5)),
        ({"initial": 2, "source": "-exp(-1e6*(x - 1)^2)"}, (-1e300, 2)),
        ({"source": "sin(x)", "range": [-1, 3]}, (-1, 3)),
    ],
)
def test_the_range_follows_from_the_data_and_the_source(scalar, expected):
    arguments = rheodg.Simulation(case(channel([4, 1]), {"scalar.c": scalar}))._flow.carried
    assert (arguments["least_scalar_1"], arguments["most_scalar_1"]) == pytest.approx(expected, rel=1e-4)


def test_generate_foresees_every_kernel_of_a_run():
    given = case(couette(10), IN_TIME)
    simulation = rheodg.Simulation(given)
    assert list(simulation)
    assert set(simulation._flow.grid.backend.kernels) <= set(kernels_of(given, toolchain.host()))
