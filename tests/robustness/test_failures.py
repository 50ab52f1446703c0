"""A run that fails says why and where, keeps its last good step, and leaves no rank waiting."""

import logging
import re
import sys

import numpy as np
import pytest
import ranks
from output.doubles import file_size_limit
from robustness.runs import (
    CHANNEL,
    assert_same,
    assert_same_results,
    channel,
    run,
    saved_state,
    summary,
    without_picture,
)

from rheodg import RunError, cli
from rheodg.runtime.output.history import read_table

SPOT = "1.2 < x < 1.6 and 0.5 < y < 0.75"  # one cell
NAN = f'flow.body_force=["sqrt(0.1 - t) if {SPOT} else 0", 0]'
CLOSED = 'boundary={default={type="wall"}}'


@pytest.fixture
def fail(monkeypatch, capsys):
    """Runs the channel by the command line, and returns the error that it must end with."""

    def command(folder, *settings):
        changes = [part for setting in settings for part in ("--set", setting)]
        line = ["rheodg", "run", str(CHANNEL), "--output", str(folder), "--resume", *changes]
        monkeypatch.setattr(sys, "argv", line)
        monkeypatch.setattr(logging.getLogger("rheodg"), "handlers", [])
        monkeypatch.setattr("rheodg.cli.run.stop_on_sigusr1", lambda: None)
        with without_picture(), pytest.raises(SystemExit) as ending:
            cli.main()
        message = capsys.readouterr().err.partition("Error: ")[2]
        assert (ending.value.code, summary(folder)["status"]) == (1, "diverged"), message
        assert "try a smaller time.courant" in message and len(message.splitlines()) <= 5
        assert all(np.isfinite(values).all() for values in saved_state(folder / "checkpoint.h5").values())
        assert len(read_table(folder / "history.csv")["time"]) == summary(folder)["steps"]
        return message

    return command


def assert_near_the_spot(message):
    x, y = map(float, re.search(r"worst in the cell at \((.*), (.*)\)", message).groups())
    assert abs(x - 1.4) / 0.4 + abs(y - 0.625) / 0.25 < 1.01, message


@pytest.mark.parametrize("boundary", [[], [CLOSED]], ids=["open", "closed"])
@pytest.mark.parametrize(("scheme", "solve"), [("splitting", "pressure"), ("coupled", "coupled")])
def test_nan_stops_the_run_within_the_step(scheme, solve, boundary, fail, tmp_path):
    message = fail(tmp_path, NAN, f"method.scheme={scheme}", *boundary)
    assert message.startswith(f"The {solve} solve met values that are not finite")
    assert_near_the_spot(message)
    assert 0.05 <= summary(tmp_path)["time"] <= 0.1


@pytest.mark.parametrize("solve", ["pressure", "viscous", "penalty"])
def test_a_solve_that_does_not_converge_loses_nothing(solve, fail, stopped, request):
    from petsc4py import PETSc

    before, options = saved_state(stopped / "checkpoint.h5"), PETSc.Options(f"{solve}_")
    for name, value in {"ksp_type": "richardson", "ksp_richardson_scale": 1e4}.items():
        options[name] = value
        request.addfinalizer(lambda name=name: options.delValue(name))
    message = fail(stopped, "method.scheme=splitting")
    assert message.startswith(f"The {solve} solve did not converge") and "in step 5" in message
    assert_same(saved_state(stopped / "checkpoint.h5"), before)


def test_a_collapsing_step_stops_the_run_and_the_checkpoint_before_it_is_kept(fail, stopped, uninterrupted):
    blast = f'flow.body_force=["1e11 if t > {summary(stopped)["time"]} and {SPOT} else 0", 0]'
    for _ in range(2):
        message = fail(stopped, blast)
        assert message.startswith("The time step has collapsed") and "checkpoint_earlier.h5" in message
        assert_near_the_spot(message)
    (stopped / "checkpoint_earlier.h5").replace(stopped / "checkpoint.h5")
    run(channel(), stopped, resume=True)
    assert_same_results(stopped, uninterrupted)


def test_a_full_disk_leaves_results_that_can_be_resumed(stopped, uninterrupted):
    before = (stopped / "checkpoint.h5").read_bytes()
    with pytest.raises(RunError, match="checkpoint.h5: .*\n.*Make room"), file_size_limit(len(before) - 1000):
        run(channel(), stopped, resume=True)
    assert (stopped / "checkpoint.h5").read_bytes() == before
    run(channel(), stopped, resume=True)
    assert_same_results(stopped, uninterrupted)


def test_an_exception_within_one_ranks_solve_ends_the_command(tmp_path):
    code = """
import os, rheodg.cli, rheodg.startup
rheodg.startup.start()
from rheodg.runtime.solvers.multigrid import Multigrid
rheodg.cli.failure.PATIENCE = 0.1
if rheodg.startup.world().rank == 1:
    Multigrid.__call__ = lambda *_: {}["lost"]
rheodg.cli.main()
"""
    status, printed = ranks.finish(ranks.start(2, "-c", code, "run", CHANNEL, "--output", tmp_path))
    assert (status, printed.count("Rank 1: Error: KeyError: 'lost'")) == (1, 1), printed


def test_an_exception_on_one_rank_ends_a_users_script():
    code = "import rheodg.startup as s; comm = s.world(); 1 / (comm.rank - 1); comm.allreduce(1)"
    status, printed = ranks.finish(ranks.start(2, "-c", code))
    assert status == 1 and "ZeroDivisionError" in printed
