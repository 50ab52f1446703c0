"""What a run says, by a clock that the test moves."""

import itertools
import re
from types import SimpleNamespace

import numpy as np
import pytest

from rheodg import progress


@pytest.fixture
def estimates(monkeypatch):
    """Of steps that take some seconds and end at some shares: the seconds said to be left, over the truth."""

    def follow(seconds, shares, dt=1.0):
        flow, said = SimpleNamespace(progress=0, finished=False, steps=0, time=0, dt=dt, clock=0), []
        monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: flow.clock))
        speaker = progress.Progress(speaks=True)
        speaker.say = lambda text: said.append((flow.clock, re.search(r"(\d+):(\d+):(\d+) left", text)))
        with speaker.following(flow) as update:
            for flow.clock, flow.progress in zip(itertools.accumulate(seconds), shares, strict=True):
                update()
        return [np.dot(np.int_(m.groups()), [3600, 60, 1]) / (flow.clock - at) for at, m in said if m]

    return follow


def test_a_slow_first_step_and_growing_steps_do_not_reach_the_estimate(estimates):
    steps = np.minimum(1e-3 * 1.2 ** np.arange(300), 1)
    ratios = estimates([100] + [3] * 299, steps.cumsum() / steps.sum())
    assert len(ratios) > 10 and ratios == pytest.approx([1] * len(ratios), rel=0.15)


def test_the_estimate_follows_a_change_of_pace(estimates):
    ratios = estimates([5] * 100 + [1] * 4900, np.arange(1, 5001) / 5000)
    assert ratios[-15:-3] == pytest.approx([1] * 12, rel=0.05)


def test_a_steady_solve_has_an_estimate_only_while_it_converges_evenly(estimates):
    creeping_then_quadratic = [*np.linspace(0, 0.05, 30), 0.1, 0.2, 0.4, 0.8, 1]
    assert not estimates([40] * 35, creeping_then_quadratic, dt=0)
    assert not estimates([40] * 35, [0.6] * 34 + [1], dt=0)
    ratios = estimates([40] * 35, np.linspace(0, 1, 35), dt=0)
    assert ratios and ratios == pytest.approx([1] * len(ratios), rel=0.05)


def test_an_inaccurate_run_does_not_close_like_a_success(capsys):
    summary = {"status": "inaccurate", "time": 0.1, "steps": 4, "throughput": 1, "peak_memory_mb": 1}
    progress.Progress(speaks=True).closing(summary | {"iterations": {}}, {"output": 1})
    *_, reach, verdict = capsys.readouterr().err.splitlines()
    assert reach.startswith("Ended at t = 0.1 after 4 steps") and verdict.startswith(
        "INACCURATE: do not rely"
    )
