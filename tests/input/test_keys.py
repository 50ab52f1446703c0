"""Every key is checked for its type, range and dimension, and against the others."""

import copy
import math
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input.cases import FIXTURES, FULL, ODD_LETTERS, channel, refusal
from pydantic import BaseModel

from rheodg import Case, InputError
from rheodg.case import boundary, memory, tables
from rheodg.case.carried import Exchanging
from rheodg.case.fluid import law_keys
from rheodg.case.limits import MAX_DEGREE
from rheodg.codegen.forms.laws import LAWS

EVERYTHING = tomllib.loads(FULL.read_text())
EVERYTHING["boundary"]["inlet"]["flow_rate"] = str(FIXTURES / "waveform_format_1.csv")
EVERYTHING["boundary"]["xmax"]["distal_pressure"] = 0
EVERYTHING["boundary"]["inlet"]["mean_flow_rate"] = 2e-6
EVERYTHING["boundary"]["side"] = {"type": "resistance", "where": "y < 0", "resistance": 1e8}
ROTATION = {"rate": 1, "axis": [1, 0, 0]}
EVERYTHING["boundary"]["bob"] = {"type": "wall", "where": "y > 0", "rotation": ROTATION, "slip_length": 1e-3}
EVERYTHING["boundary"]["die"] = {"type": "wall", "where": "z > 0", "slip": {"coefficient": 1, "exponent": 2}}
EVERYTHING["mesh"]["split"] = False
EVERYTHING["flow"]["bulk_velocity"] = [0, 0, 1]
EVERYTHING["method"]["accuracy"] = 1e-3
EVERYTHING["mesh"]["axisymmetric"] = False
EVERYTHING["solver"]["schedule"] = "groups"
EVERYTHING["exact"] = {"velocity": [0, 0, 0], "pressure": 0}
# These rule out keys of the fixture, and setting them removes those.
MORE_KEYS = ["flow.start_from", "mesh.file", "mesh.surface", "time.step", "time.steady"]
MORE_KEYS += [f"mesh.{key}" for key in ("labels", *tables.SURFACE_KEYS)]
TABLES = [kind for kind in vars(tables).values() if isinstance(kind, type) and issubclass(kind, BaseModel)]
TABLES += [Case, boundary.Boundary]


def items(node, above=""):
    """Each dotted key with its value; of a list, the first item too."""
    children = (
        node.items() if isinstance(node, dict) else enumerate(node[:1]) if isinstance(node, list) else ()
    )
    for key, value in children:
        yield f"{above}{key}", value
        yield from items(value, f"{above}{key}.")


VALUES = dict(items(EVERYTHING))
KEYS = [*VALUES, *MORE_KEYS]


def everything(changes):
    return Case.from_dict(EVERYTHING, changes)


def test_these_tests_and_the_manual_know_every_key():
    known = {key for table in TABLES for key in table.known_keys()}
    in_test_heat = {"heat", "scalar", *Exchanging.known_keys()}
    assert known - in_test_heat <= {key.rpartition(".")[2] for key in KEYS}
    manual = (FIXTURES.parents[1] / "docs" / "case-file.md").read_text()
    words = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    parameters = {key for law in LAWS for key in law_keys(law)}
    assert known | parameters | {*LAWS, *boundary.TYPES} <= words


@pytest.mark.parametrize("key", KEYS)
def test_a_value_of_the_wrong_type_is_refused_by_its_key(key):
    named = key.removesuffix(".0").removesuffix(".0")
    assert re.match(rf"case: {named}\b", refusal(everything, {key: math.nan}))


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("mesh.scale", 0, "above 0"),
        ("mesh.refine", -1, "from 0 to 16"),
        ("mesh.refine", 30, "from 0 to 16"),
        ("mesh.refine", 1.5, "whole number"),
        ("mesh.refine", True, "must be a number"),
        ("mesh.box.0.cells.0", 0, "from 1 to"),
        ("mesh.box.0.upper", [1, 0, 1], "must exceed lower"),
        ("mesh.periodic", ["zmin", "zmax"], "pairs"),
        ("mesh.periodic", [["zmin", "zmin"]], "twice"),
        ("mesh.map.0", "x + t", "cannot depend on t"),
        ("mesh.file", "absent.msh", "no file"),
        ("fluid.density", 0, "above 0"),
        ("fluid.mu_0", 0, "above 0"),
        ("fluid.nu_inf", -1, "at least 0"),
        ("fluid.lambda", -1, "at least 0"),
        ("fluid.n", -1, "at least 0"),
        ("fluid.a", 0, "above 0"),
        ("boundary.inlet.where", "x", "a condition is needed"),
        ("boundary.inlet.where", "t < 1", "cannot depend on t"),
        ("boundary.inlet.flow_rate", "x", "cannot depend on x"),
        ("boundary.inlet.period", 0, "above 0"),
        ("boundary.inlet.period", 0.5, "span 0.8"),
        ("boundary.xmax.proximal_resistance", -1, "at least 0"),
        ("boundary.xmax.capacitance", -1, "at least 0"),
        ("boundary.xmax.distal_resistance", 0, "above 0"),
        ("boundary.side.resistance", -1, "at least 0"),
        ("mesh.split", "maybe", "true or false"),
        ("method.degree", 1, "from 2 to 10"),
        ("method.degree", 11, "from 2 to 10"),
        ("method.stress_correction", "maybe", "true or false"),
        ("time.end", 0, "above 0"),
        ("time.end", math.inf, "finite"),
        ("time.step", -1, "above 0"),
        ("time.step", 1e-12, "limit of 1e+09 steps"),
        ("time.courant", 0, "above 0"),
        ("time.max_step", 0, "above 0"),
        ("time.order", 4, "from 1 to 3"),
        ("solver.rtol", 1, "below 1"),
        ("solver.nonlinear_rtol", 0, "above 0"),
        ("solver.atol", -1, "at least 0"),
        ("output.every", 0, "above 0"),
        ("output.checkpoint_every", 0, "above 0"),
        ("output.average_from", -1, "at least 0"),
        ("output.average_to", 0.1, "later than average_from"),
        ("output.lines.across.points", 1, "from 2 to"),
        ("output.lines.across.to", ["L", "-H", 0], "same point"),
    ],
)
def test_a_value_out_of_range(key, value, cause):
    message = refusal(everything, {key: value})
    assert message.startswith(f"case: {key}: ")
    assert cause in message


def test_the_highest_degree_is_taken():
    assert channel({"method.degree": MAX_DEGREE}).problem().method.degree == 10


@pytest.mark.parametrize("key", [key for key, v in VALUES.items() if isinstance(v, list) and len(v) == 3])
def test_a_vector_has_the_dimension_of_the_mesh(key):
    message = refusal(everything, {key: VALUES[key][:2]})
    assert "components" in message
    assert all(part in message for part in key.split("."))


@pytest.mark.parametrize(
    "changes", [{"flow.body_force": ["z", 0]}, {"boundary.xmin.where": "z < 1"}, {"fluid.nu": "1 + z^2"}]
)
def test_no_z_in_2d(changes):
    assert "depends on z" in refusal(channel, {"fluid.law": "expression", **changes})


@pytest.mark.parametrize(
    ("key", "value", "nearest"),
    [
        ("methods.degree", 2, "method"),
        ("method.degre", 2, "degree"),
        ("mesh.box.cell", 2, "cells"),
        ("fluid.densty", 2, "density"),
        ("fluid.law", "carreu", "carreau"),
        ("boundary.xmax.presure", 2, "pressure"),
        ("boundary.xmax.type", "outfow", "outflow"),
        ("method.scheme", "couple", "coupled"),
        ("solver.preconditioner", "multi", "multigrid"),
    ],
)
def test_an_unknown_key_or_keyword_suggests_the_nearest(key, value, nearest):
    assert f"did you mean {nearest!r}?" in refusal(channel, {key: value})


STEADY = {"time": {"steady": True}}
FLOW_RATE = {"type": "flow-rate", "flow_rate": 1}
WAVEFORM = {"type": "flow-rate", "flow_rate": FIXTURES / "waveform_format_1.csv"}


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"time": None}, "time: is missing"),
        ({"time.end": None}, "time.end: is missing"),
        ({"time.step": None}, "time: give either"),
        ({"time.step": 1, "time.courant": 1}, "time: give either"),
        ({"time.max_step": 1}, "time.max_step: goes with courant"),
        *(
            ({"time": {"steady": True, key: 1}}, f"time.{key}: has no meaning")
            for key in tables.STEPPING_KEYS
        ),
        ({**STEADY, "method.convection": "explicit"}, 'method.convection: "explicit" needs time steps'),
        ({**STEADY, "boundary.xmin.velocity": ["t", 0]}, "boundary.xmin.velocity: varies in time"),
        ({**STEADY, "fluid": {"law": "expression", "nu": "1 + t"}}, "fluid: varies in time"),
        ({**STEADY, "boundary.xmin": WAVEFORM}, "boundary.xmin.flow_rate: varies in time"),
        ({**STEADY, "boundary.xmin": {**FLOW_RATE, "flow_rate": "t"}}, "boundary.xmin.flow_rate: varies"),
        (
            {**STEADY, "boundary.xmin": {**FLOW_RATE, "profile": "womersley", "period": 1}},
            "boundary.xmin.profile",
        ),
        ({"method": {"convection": "none", "skew_symmetric": True}}, "method.skew_symmetric: is a form"),
        ({"solver.device": 0}, "solver.device: picks an OpenCL device"),
        ({"mesh.box": None}, "mesh: give either file or box"),
        ({"boundary.xmin.velocity": None}, "boundary.xmin.velocity: is missing"),
        ({"boundary.default.velocity": [1, 0]}, "boundary.default.velocity: belongs to type velocity"),
        ({"boundary.default.where": "x < 1"}, "boundary.default.where: default takes"),
        ({"boundary.xmax.type": "windkessel"}, "boundary.xmax.proximal_resistance: is missing"),
        ({"boundary.xmin": {**FLOW_RATE, "profile": "womersley"}}, "boundary.xmin.period: is missing"),
        ({"boundary.xmin": WAVEFORM}, "boundary.xmin.flow_rate: the waveform covers t = 0 to 0.8"),
        ({"boundary.a\nb.type": "wall"}, "boundary: the name 'a\\nb'"),
        ({"boundary.ymn.type": "wall"}, "boundary.ymn: the mesh has no such boundary; did you mean 'ymin'"),
        ({"boundary.default": None}, "boundary: no condition for 'ymin', 'ymax'"),
        ({"mesh.periodic": [["xmin", "xmax"]]}, "boundary.xmin: is periodic"),
        ({"output.forces": ["xmx"]}, "output.forces: there is no boundary 'xmx'"),
        ({"mesh.map": ["log(x)", "y"], "mesh.refine": 0}, "mesh.map: is not finite"),
    ],
)
def test_keys_that_do_not_fit_together(changes, start):
    assert refusal(lambda: channel(changes).problem()).startswith(f"case: {start}")


def test_keys_without_effect_get_a_notice(caplog):
    channel({**STEADY, "output.every": 1, "method.stress_correction": False}).problem()
    assert [line.split()[0] for line in caplog.messages] == ["method.stress_correction", "output.every"]


@pytest.mark.parametrize("changes", [{"mesh.refine": 8}, {"mesh.box.cells": [999_999, 999_999]}])
def test_a_case_too_large_for_memory_is_refused_before_its_mesh_is_built(changes, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda comm: 10**9)
    monkeypatch.delattr("rheodg.runtime.mesh.boxes.box_mesh")
    assert "GB of memory, and 1 GB are here" in refusal(channel(changes).problem)


ANY_VALUE = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.lists(st.sampled_from(ODD_LETTERS), max_size=4).map("".join)
    | st.sampled_from(["H", "t", "z < 1", "wall", "coupled", "cross", "a.csv", 1e-320, 10**400]),
    lambda values: st.lists(values, max_size=3) | st.dictionaries(st.sampled_from(["type", "a", 1]), values),
    max_leaves=3,
)


@settings(max_examples=60)
@given(st.sampled_from(KEYS), ANY_VALUE)
def test_any_value_gives_an_input_error_or_a_case_that_reads_back(key, value):
    before = copy.deepcopy(EVERYTHING)
    try:
        text = everything({key: value}).to_toml()
    except InputError as error:
        assert str(error).startswith("case: ")
    else:
        assert tomllib.loads(Case.from_dict(tomllib.loads(text)).to_toml()) == tomllib.loads(text)
    assert before == EVERYTHING
