"""A run can be killed at any moment."""

import math
import os
import random
import signal
import sys
from itertools import count
from pathlib import Path

import ranks
from robustness.runs import assert_same_results, channel, run

from rheodg import job, simulation
from rheodg.runtime.output import checkpoint, files, folder, history, vtu

KILLS = 20
WRITERS = {module.__file__ for module in (simulation, job, checkpoint, files, folder, history, vtu)}


def test_kills_at_random_moments_lose_and_double_nothing(tmp_path, uninterrupted):
    printed = ranks.succeed(1, __file__, tmp_path)
    assert printed.count("Killed") == KILLS and printed.count("Killed while writing") >= 3
    for results in tmp_path.iterdir():
        run(channel(), results, resume=True)
        assert_same_results(results, uninterrupted)


def run_until(case, results, last, while_writing=False):
    """Sends itself SIGKILL at the moment `last`, or at the next with a half-written file. Counts the moments.

    A moment is a line of the code that writes: a kill within a solve is as one before it. Unlike seconds,
    lines are the same on a busy machine.
    """
    moments = count()

    def tick(*_):
        if next(moments) >= last and (not while_writing or any(results.rglob("*.partial"))):
            os.kill(os.getpid(), signal.SIGKILL)
        return tick

    sys.settrace(lambda frame, *_: tick if frame.f_code.co_filename in WRITERS else None)
    run(case, results, resume=True)
    sys.settrace(None)
    return next(moments)


def kill_repeatedly(parent):
    case, rng, kills, completed = channel(), random.Random(0), 0, 1
    moments = run_until(case, parent / "0", math.inf)  # this also imports all that the children need
    while kills < KILLS:
        results, last = parent / str(completed), rng.randrange(moments // 5)
        if (child := os.fork()) == 0:
            run_until(case, results, last, while_writing=kills % 5 == 0)
            os._exit(0)
        if status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
            assert status == -signal.SIGKILL
            print("Killed while writing" if list(results.rglob("*.partial")) else "Killed", flush=True)
        kills, completed = kills + bool(status), completed + (not status)


if __name__ == "__main__":
    kill_repeatedly(Path(sys.argv[1]))
