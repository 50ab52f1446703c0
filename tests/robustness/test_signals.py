"""The command, stopped from outside as a batch system or a terminal does it."""

import os
import signal

import pytest
import ranks
from robustness.runs import CHANNEL, assert_same_results, channel, run, summary


def stop(folder, count, words, number, *options):
    """Signals the whole process group, once the command has printed these words."""
    arguments = "run", CHANNEL, "--set", "time.end=10", "--output", folder, "--ranks", count
    process = ranks.start(1, "-m", "rheodg", *arguments, *options)
    assert any(words in line for line in process.stderr)
    os.killpg(process.pid, number)
    return ranks.finish(process)


@pytest.mark.parametrize(("count", "number"), [(1, signal.SIGINT), (2, signal.SIGTERM)])
def test_a_signal_stops_the_command_with_a_checkpoint(count, number, tmp_path):
    status, printed = stop(tmp_path / "parts", count, "step 1 ", number)
    assert (status, printed.count("go on with --resume")) == (1, 1), printed
    last = summary(tmp_path / "parts")
    assert (last["status"], last["ranks"]) == ("interrupted", count)
    assert (tmp_path / "parts" / "report.png").exists()
    for name in ("parts", "whole"):
        run(channel({"time.end": 10}), tmp_path / name, stop_after=last["steps"] + 1, resume=True)
    assert_same_results(tmp_path / "parts", tmp_path / "whole")


@pytest.mark.parametrize("count", [1, 2])
def test_a_run_outlives_the_reader_of_its_log(count, tmp_path):
    arguments = "run", CHANNEL, "--output", tmp_path, "--ranks", count
    process = ranks.start(1, "-m", "rheodg", *arguments, PYTHONUNBUFFERED="")
    process.stderr.close()
    assert process.wait(timeout=600) == 0
    process.stdout.close()
    assert summary(tmp_path)["status"] == "completed"


def test_a_signal_during_the_set_up_leaves_nothing(tmp_path):
    status, printed = stop(tmp_path / "results", 2, "setting up", signal.SIGINT, "--set", "mesh.refine=5")
    assert (status, printed.splitlines()[-1]) == (1, "Interrupted."), printed
    assert not list(tmp_path.iterdir())
