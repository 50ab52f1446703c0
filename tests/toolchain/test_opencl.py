"""The OpenCL back end against the C one, on the first device there is."""

from dataclasses import replace

import numpy as np
import pytest
import ranks
from toolchain.cases import assert_same_flow, case

from rheodg import InputError, run, startup
from rheodg.codegen.build import library, toolchain
from rheodg.codegen.forms.laws import formula
from rheodg.codegen.inspection import catalogue
from rheodg.runtime.discretization import devices
from rheodg.runtime.discretization.backend import DTYPES, Backend
from rheodg.runtime.discretization.opencl import DeviceArray, OpenCLBackend

startup.start()
from rheodg.runtime.schemes import flow  # noqa: E402


class Twin(OpenCLBackend):
    """Compares each kernel with its C twin, on its first launch's indices and on random reals."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.compared = set()

    def load(self, entry, bound):
        launch = super().load(entry, bound)

        def first_compare(count, given):
            if count and entry not in self.compared:
                self.compare(entry, count, {**given, **bound})
                self.compared.add(entry)
            launch(count, given)

        return first_compare

    def compare(self, entry, count, values):
        recipe, options = next(request for request, kernel in self.kernels.items() if kernel.entry == entry)
        (twin,) = library.build([(recipe, replace(options, target="c"))], self.processor)
        random, before = np.random.default_rng(0), {}
        for a in entry.signature.arguments:
            before[a.name] = 0.7 if a.role == "parameter" else self.read(values[a.name]).copy()
            if a.role != "parameter" and "geometry" not in a.role and a.type != "int" and a.name != "blocks":
                before[a.name] = random.uniform(-0.5, 1.5, before[a.name].size).astype(DTYPES[a.type])
        expected, found = (
            {name: np.copy(v) if np.ndim(v) else v for name, v in before.items()} for _ in "ab"
        )
        no_rows = np.full_like(before.get("neighbour", 0), -1, np.int32)
        unused = {
            "given_row": no_rows,
            "taken_row": no_rows,
            "handover": np.zeros(1, DTYPES[options.precision]),
        }
        Backend.load(self, twin, {})(count, expected | unused)
        super().load(entry, {})(count, found)
        stop = None
        if "places" in before:  # lanes with nothing to post all write to the last row, in any order
            places, uses = np.unique(before["places"], return_counts=True)
            stop = min(places[uses > 1], default=None)
        for a in entry.signature.arguments:
            if a.written:
                wanted, tolerance = expected[a.name][:stop], {"double": 1e-12, "float": 1e-5}[a.type]
                assert (wanted != before[a.name][:stop]).any(), recipe.describe()
                gap = abs(found[a.name][:stop] - wanted).max()
                assert gap <= tolerance * abs(wanted).max(), recipe.describe()


@pytest.fixture(autouse=True)
def lanes_as_in_c(monkeypatch):
    for precision in toolchain.OPENCL_LANES:
        monkeypatch.setitem(toolchain.OPENCL_LANES, precision, toolchain.host().lanes(precision))


@pytest.fixture(scope="module")
def twin():
    return Twin()


def test_a_run_and_each_of_its_kernels_match_c(twin, monkeypatch):
    monkeypatch.setattr(flow, "OpenCLBackend", lambda *_: twin)
    for scheme in ("splitting", "coupled"):
        summary = run(case({"method.scheme": scheme, "solver.backend": "opencl"})).summary
        assert summary["backend"] == "opencl"
        assert_same_flow(summary, scheme)
    names = {entry.signature.name for entry in twin.compared}
    assert {"laplace", "momentum", "send_traces", "modal_update", "block_update", "prolong"} <= names


@pytest.mark.parametrize(
    ("name", "geometry"),
    [*((name, "cartesian") for name in catalogue.FORMS), ("laplace", "curved"), ("viscous", "curved")],
)
def test_each_bundled_form_matches_c(name, geometry, twin):
    changes = {"mesh.map": ["x + 0.1*y^2", "y + 0.05*x^2"]} if geometry == "curved" else {}
    grid = flow.make_grid(case(changes).problem(), startup.world(), twin)
    operator = grid.operator(catalogue.bundled_recipe(name, 2, 2, formula("herschel-bulkley"), geometry))
    rows, values = max(grid.batches, grid.topology.boundary_rows), {"u": grid.zeros(2, 3, 3)}
    for a in operator.kernel.signature.arguments:
        if a.role in ("field", "stored", "result", "parameter"):
            values[a.name] = 1.0 if a.role == "parameter" else np.ones((rows, *a.shape, grid.lanes))
    operator(**values)
    assert operator.kernel.entry in twin.compared


def test_a_v_cycle_copies_only_its_ends_and_its_coarsest_level(twin, monkeypatch):
    pressure = flow.Flow(case().problem(), startup.world(), twin).schemes[0].pressure
    residual, result = np.random.default_rng(0).random((2, pressure.grid.size(pressure.space)))
    pressure.inverse_laplacian.refresh()
    pressure.inverse_laplacian(residual, result)
    copies, copy = [], twin._cl.enqueue_copy
    monkeypatch.setattr(twin._cl, "enqueue_copy", lambda *a, **k: copies.append(copy(*a, **k)))
    pressure.inverse_laplacian(residual, result)
    assert 0 < len(copies) <= 5
    assert isinstance(pressure.cycle.multigrid.top.rhs, DeviceArray)


def device(number, name, kind="GPU", has_double=True):
    return devices.Device(number, name, "Maker", kind, 1000, has_double, None)


NODE = [device(0, "Host", "CPU"), device(1, "Small", has_double=False), device(2, "A100"), device(3, "A100")]


@pytest.mark.parametrize(
    ("wish", "rank", "number"), [(None, 0, 2), (None, 1, 3), ("0", 1, 0), ("hOsT", 0, 0), ("100", 3, 3)]
)
def test_the_choice_of_a_device(wish, rank, number):
    assert devices.choose_device(NODE, wish, rank).number == number


@pytest.mark.parametrize(
    ("wish", "words"), [("7", "no OpenCL device '7'"), ("H200", "2: A100"), ("small", "no double precision")]
)
def test_a_device_that_will_not_do_is_refused(wish, words):
    with pytest.raises(InputError, match=words):
        devices.choose_device(NODE, wish)


def test_devices_are_listed_and_a_missing_one_stops_a_run(rheodg):
    status, listing, _ = rheodg("devices")
    assert status == 0 and listing.startswith("0: ")
    status, _, message = rheodg(
        "run", "channel.toml", "--set=solver.backend=opencl", "--set=solver.device=99"
    )
    assert status == 2 and "solver.device" in message and listing.splitlines()[0] in message


def test_without_a_driver_the_message_says_what_to_install(tmp_path):
    status, printed = ranks.finish(ranks.start(1, "-m", "rheodg", "devices", OCL_ICD_VENDORS=str(tmp_path)))
    assert status == 2 and "no OpenCL device" in printed and "pocl" in printed
