"""SimVascular's waveforms, chosen columns, means and signs."""

import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input.cases import ARTERIES, channel, needs_arteries, refusal
from pytest import approx
from scipy.interpolate import CubicSpline

from rheodg import Case
from rheodg.runtime.boundaries.waveform import Waveform, spline_slopes

FLOW = "0.0 -1.0\n0.2 -4.0\n0.5 0.5\n0.8 -1.0\n"
TABLE = "beat,Time (s),ECA,ICA,note\n1,0,9,1.5,start\n1,0.25,8,-2e-3,\n1,1,7,1200,end of 1 beat\n"


@pytest.fixture
def fed_by(tmp_path):
    """The channel, with an inlet that reads this text."""

    def make(text, name="in.flow", columns=None, changes=None, **keys):
        (path := tmp_path / name).write_text(text)
        rate = {"file": str(path), "columns": columns} if columns is not None else str(path)
        return channel({"boundary.xmin": {"type": "flow-rate", "flow_rate": rate, **keys}, **(changes or {})})

    return make


def inflow_of(case):
    """Saved and read again on the way."""
    return Case.from_dict(tomllib.loads(case.to_toml())).problem().boundaries[0]


def samples_of(case):
    waveform = inflow_of(case).scaled_rate
    return waveform.times.tolist(), waveform.values.tolist()


@pytest.mark.parametrize(
    "text",
    [
        FLOW,
        "4    16\n" + FLOW,
        "4\n" + FLOW,
        "4 2\n" + FLOW.replace(" ", "\t"),
        "4 2 # samples, modes\n" + FLOW,
        "# Time (sec)   Flow (cc/sec)\n" + FLOW,
        "Aorta\n4;2\n" + FLOW.replace(" ", ";").replace(".", ","),
        FLOW.replace("0.0 -1.0", "0 -1"),
    ],
)
def test_a_flow_file_has_negative_inflow_and_its_last_time_as_period(text, fed_by):
    case = fed_by(text)
    assert samples_of(case) == ([0, 0.2, 0.5, 0.8], [1, 4, -0.5, 1])
    assert inflow_of(case).period == 0.8
    assert inflow_of(fed_by(text, "IN.FLOW", period=0.9, profile="womersley")).period == 0.9


@pytest.mark.parametrize("first", ["0 0", "2 0"])
def test_a_first_sample_in_whole_numbers_is_no_count(first, fed_by):
    assert samples_of(fed_by(f"{first}\n3 -1\n4 0\n")) == ([int(first[0]), 3, 4], [0, 1, 0])


def test_a_count_line_that_does_not_fit(fed_by):
    assert "line 1 announces 33 samples, and 4 follow" in refusal(fed_by, "33 16\n" + FLOW)
    assert "is read in a .flow file" in refusal(fed_by, "4 16\n" + FLOW, "in.dat")


def test_a_constant_waveform_serves_a_steady_flow(fed_by):
    steady = {"time": {"steady": True}}
    assert samples_of(fed_by("2 1\n0.0 -3\n1.0 -3\n", changes=steady))[1] == [3, 3]
    assert "varies in time" in refusal(lambda: fed_by(FLOW, changes=steady))


@pytest.mark.parametrize("columns", [[2, 4], ["Time (s)", "ICA"], [2, " ica"]])
@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "Patient 12\n\n# " + TABLE,
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").removeprefix("beat"),
        TABLE.replace(",", " , "),
        TABLE.replace("note\n", "note\n,s,mL/s,mL/s,\n"),
        TABLE + "1,,6,,\n",
        "# beat  Time (s)  ECA  ICA\n1 0 9 1.5\n1 0.25 8 -2e-3\n1   1 7 1200\n",
    ],
)
def test_columns_by_number_or_by_header(text, columns, fed_by):
    assert samples_of(fed_by(text, "probe values", columns)) == ([0, 0.25, 1], [1.5, -2e-3, 1200])


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        (TABLE, [2, 6], "has no column 6: line 4 has 5"),
        (TABLE, [2, "IKA"], "no column headed 'IKA'; did you mean 'ICA'?"),
        (TABLE.replace("ECA", "ICA"), [2, "ICA"], "has that name twice"),
        (TABLE.replace("beat,", ""), ["Time (s)", "ICA"], "header in line 1 has 4 columns"),
        (TABLE, [1, 4], "column 1 must hold rising times"),
        (TABLE.replace("-2e-3", ""), [2, 4], "line 3 holds ['0.25']"),
        (TABLE.replace("1.5", "1,500"), [2, 4], "line 2 has 6 columns, and line 4 has 5"),
        ("0 1 2\n1 3\n2 4 5\n", [1, 2], "line 2 has 2 columns"),
        ("0 1 2\n1 4 5\n", None, "columns = [1, 2]"),
        *(
            (TABLE, bad, "flow_rate.columns: must be")
            for bad in ([0, 1], [2], [2, 2], [1.5, 2], [True, 2], 2)
        ),
    ],
)
def test_columns_that_are_not_clear(text, columns, cause, fed_by):
    assert cause in refusal(fed_by, text, "q.csv", columns)


def test_the_keys_of_a_waveforms_table():
    inlet = {"boundary.xmin.type": "flow-rate"}
    assert "flow_rate.file: is missing" in refusal(channel, inlet | {"boundary.xmin.flow_rate": {}})
    assert "flow_rate.file: there is no" in refusal(channel, inlet | {"boundary.xmin.flow_rate.file": "a"})
    assert "did you mean 'columns'" in refusal(channel, inlet | {"boundary.xmin.flow_rate.column": [1, 2]})


def test_a_waveform_is_scaled_to_its_mean_over_the_period(fed_by):
    text = "0,1\n0.25,5\n1,1\n"  # its mean is 3, and 2 if it rests at 1 for another second
    assert samples_of(fed_by(text, "q.csv", mean_flow_rate=6))[1] == approx([2, 10, 2])
    assert samples_of(fed_by(text, "q.csv", mean_flow_rate=6, period=2))[1] == approx([3, 15, 3])
    smooth = inflow_of(fed_by(FLOW, mean_flow_rate=6)).scaled_rate.curve(0.8)
    assert smooth(np.arange(8000) / 1e4).mean() == approx(6, rel=1e-9)
    assert "mean is about zero" in refusal(lambda: fed_by("0,1\n1,-1\n", "q.csv", mean_flow_rate=1))
    constant = {"type": "flow-rate", "flow_rate": 1, "mean_flow_rate": 2}
    assert "mean_flow_rate: scales a waveform" in refusal(channel, {"boundary.xmin": constant})


def test_a_waveform_that_drains_the_domain_is_refused_unless_it_is_meant(fed_by):
    text = "0.0 2\n1.0 2\n"
    message = refusal(fed_by, text)
    assert (
        "boundary.xmin.flow_rate: in.flow drains the domain" in message and "mean_flow_rate = 2;" in message
    )
    assert "inflow is positive" in refusal(fed_by, "0 -2\n1 -2\n", "q", [1, 2])
    for mean in (2, -2):
        assert samples_of(fed_by(text, mean_flow_rate=mean))[1] == approx([mean, mean])
    for feed in ({"type": "flow-rate", "flow_rate": 3}, {"type": "velocity", "velocity": [0, 1]}):
        assert samples_of(fed_by(text, changes={"boundary.ymin": feed}))[1] == [-2, -2]
    fed_by("0.0 0\n0.25 1.05\n0.5 0\n0.75 -1\n1.0 0\n")  # to and fro


def test_a_draining_csv_file_keeps_its_meaning_and_gets_a_notice(fed_by, caplog):
    assert samples_of(fed_by("0,-2\n1,-4\n", "q.csv"))[1] == [-2, -4]
    assert "q.csv drains the domain, at a mean rate of 3" in caplog.text


@pytest.mark.parametrize("count", [32, 33])
def test_a_smooth_waveform_has_no_steps_in_its_acceleration(count):
    """Its peak lies on a sample, or between two. Lines would miss the slope by 10% at each sample."""
    times, t = np.linspace(0, 2 * np.pi, count + 1), np.linspace(0, 2 * np.pi, 1001)
    rate = Waveform(times, 1 - np.cos(times), is_smooth=True).curve(2 * np.pi)
    away = abs(t - np.pi) > (0.5 if count % 2 else -1)
    assert rate(t[away], 1) == approx(np.sin(t[away]), abs=2e-4)
    assert rate(t) == approx(1 - np.cos(t), abs=(np.pi / count) ** 2 / 2)
    assert rate(times[1:-1] - 1e-9, 1) == approx(rate(times[1:-1] + 1e-9, 1), abs=1e-7)


@pytest.mark.parametrize("ends", ["not-a-knot", "periodic"])
@pytest.mark.parametrize("count", [2, 3, 4, 30])
def test_the_spline_is_scipys(count, ends):
    spans, values = np.random.default_rng(count).uniform(0.01, 1, (2, count))
    values[-1] = values[0 if ends == "periodic" else -1]
    expected = CubicSpline(times := spans.cumsum(), values, bc_type=ends)(times, 1)
    assert spline_slopes(times, values, ends == "periodic") == approx(expected, abs=1e-9)


@given(st.lists(st.tuples(st.floats(0.01, 100), st.integers(-9, 9)), min_size=2, max_size=8), st.booleans())
def test_a_smooth_waveform_stays_between_its_samples(steps, repeats):
    lengths, values = np.array(steps, float).T
    rate = Waveform(times := lengths.cumsum(), values, True).curve(times[-1] if repeats else None)
    between = rate(np.linspace(times[:-1], times[1:], 9))
    assert between[[0, -1]] == approx(np.array([values[:-1], values[1:]]), abs=1e-8)
    assert (np.abs(np.diff(between, axis=0)).sum(axis=0) <= np.abs(np.diff(values)) + 1e-8).all()


@needs_arteries
def test_simvasculars_and_vampys_own_waveforms():
    def inflow(flow_rate, **keys):
        return inflow_of(channel({"boundary.xmin": {"type": "flow-rate", "flow_rate": flow_rate, **keys}}))

    pipe, t = inflow(str(ARTERIES / "pipe" / "lumen_inlet.flow")), np.linspace(0, 1, 201)
    assert pipe.flow_rate.curve(pipe.period)(t) == approx(20 * np.pi * (1 - np.cos(2 * np.pi * t)), abs=1e-3)
    path = ARTERIES / "carotid" / "ICA_values"
    for form in ({"file": str(path)}, str(path)):
        carotid = inflow(form, period=0.951, mean_flow_rate=2160).scaled_rate
        assert carotid.values == approx(2160 * np.loadtxt(path)[:, 1], rel=1e-2)
        assert np.trapezoid(carotid.values, carotid.times) == approx(2160 * 0.951)
