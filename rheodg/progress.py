"""What a run says on standard error: its size, its progress and where the time went."""

from __future__ import annotations

import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rheodg.runtime.schemes.flow import Flow

_FEWEST_STEPS = 4  # in which a pace is measured. Steps that are still growing double in so many.
# Ratios of two paces: an estimate appears within the first, and stays through a pulse within the second.
_SETTLED, _UNSETTLED = 1.4, 3.0


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def _start_bar() -> Any:
    """None where standard error cannot redraw a line. TTY_COMPATIBLE says that a pipe leads to a terminal."""
    if not sys.stderr.isatty() and os.environ.get("TTY_COMPATIBLE") != "1":
        return None
    from rich import console, progress

    terminal = console.Console(stderr=True)
    if not terminal.is_interactive:
        return None
    columns = progress.BarColumn(bar_width=16), "{task.description}"
    bar = progress.Progress(*columns, console=terminal, auto_refresh=False, redirect_stdout=False)
    bar.add_task("", total=1)
    bar.start()
    terminal.show_cursor()  # a killed run would leave it hidden
    return bar


class _Pace:
    """Of the later half of the run so far: early steps are short, and build kernels and preconditioners."""

    def __init__(self) -> None:
        self._started, self._is_settled = 0.0, False
        self._marks: deque[tuple[float, float]] = deque()  # the clock, and the share done

    def note(self, now: float, done: float) -> None:
        """After each step."""
        marks = self._marks
        if not marks:
            self._started = now
        elif now - marks[-1][0] < (now - self._started) / 100:  # a long run keeps few marks
            return
        marks.append((now, done))
        while len(marks) > 2 * _FEWEST_STEPS + 1 and marks[1][0] <= (self._started + now) / 2:
            marks.popleft()

    def seconds_left(self, done: float) -> float | None:
        """None unless the pace has settled."""
        marks = self._marks
        if len(marks) <= 2 * _FEWEST_STEPS:
            return None
        (start, first), (middle, second), (end, last) = marks[0], marks[len(marks) // 2], marks[-1]
        earlier, later = (second - first) * (end - middle), (last - second) * (middle - start)
        ratio = _UNSETTLED if self._is_settled else _SETTLED
        self._is_settled = 0 < max(earlier, later) <= ratio * min(earlier, later)
        return (1 - done) * (end - start) / (last - first) if self._is_settled else None


class Progress:
    """Only a rank that `speaks` prints."""

    def __init__(self, speaks: bool) -> None:
        self.speaks = speaks

    def say(self, text: str) -> None:
        if self.speaks:
            with suppress(OSError):  # a full log or a closed pipe is no reason to lose the run
                print(text, file=sys.stderr, flush=True)

    def opening(self, flow: Flow, ranks: int, backend: str, setup_seconds: float) -> None:
        shape = (
            "Axisymmetric" + " with swirl" * flow.problem.swirls
            if flow.problem.axisymmetric
            else f"{flow.dim}D"
        )
        self.say(
            f"{shape}, {_count(flow.cells, 'cell')}, {flow.dofs:,} DoFs; {_count(ranks, 'rank')}, "
            f"back end {backend}, SIMD width {flow.lanes}; set up in {setup_seconds:.1f} s"
        )

    @contextmanager
    def following(self, flow: Flow) -> Iterator[Callable[[], None]]:
        """Yield a function to call after each step: it moves a bar on a terminal, and adds lines to a log."""
        pace, shown_at, shown = _Pace(), -float("inf"), flow.progress
        bar = _start_bar() if self.speaks else None

        def update() -> None:
            nonlocal shown_at, shown
            now, done = time.monotonic(), 1.0 if flow.finished else flow.progress
            pace.note(now, done)
            pause = 0.25 if bar else 2.0 if done >= shown + 0.05 else 30.0
            if not self.speaks or (now < shown_at + pause and not flow.finished):
                return
            shown_at, shown = now, done
            is_steady, left = not flow.dt, pace.seconds_left(done)
            place = f"step {flow.steps}  t = {flow.time:.5g}  dt = {flow.dt:.3g}"
            text = f"{done:z4.0%}  {f'iteration {flow.steps}' if is_steady else place}"
            # Newton's method may creep for long, and then be done at once.
            if left and 0.5 * is_steady <= done < 1:
                text += f"  {timedelta(seconds=math.ceil(left))} left"
            if bar:
                with suppress(OSError):
                    bar.update(bar.task_ids[0], completed=done, description=text, refresh=True)
            else:
                self.say(text)

        try:
            yield update
        finally:
            if bar:
                with suppress(OSError):
                    bar.stop()

    def closing(
        self, summary: dict[str, Any], seconds: dict[str, float], shows_torques: bool = False
    ) -> None:
        """`seconds` are those of this call of `run`, by part."""
        total, width = sum(seconds.values()), max(map(len, seconds)) + 2
        lines = [f"{'':{width}}{'seconds':>10}{'share':>7}{'iterations':>12}"]
        for part, spent in (*seconds.items(), ("total", total)):
            iterations = summary["iterations"].get(part)
            mean = f"{iterations:12.1f}" if iterations else ""
            lines.append(f"{part:{width}}{spent:10.2f}{spent / total:7.0%}{mean}")
        status, steps = summary["status"], summary["steps"]
        reach = f"at t = {summary['time']:.6g} after {_count(steps, 'step')}"
        if steps and not summary["time"]:
            reach = f"after {_count(steps, 'iteration')}"
        lines.append(
            f"{'Ended' if status == 'inaccurate' else status.capitalize()} {reach}; "
            f"{summary['throughput']:.3g} DoFs x steps / s / rank, "
            f"peak memory {summary['peak_memory_mb']:.0f} MB"
        )
        lines += _through_flow(summary)
        if (turned := summary.get("torques", {})) and shows_torques:
            lines.append(
                "Torques: " + ", ".join(f"{name} {_numbers(torque)}" for name, torque in turned.items())
            )
        if status == "inaccurate":
            lines.append("INACCURATE: do not rely on these results. The run's warnings say why.")
        self.say("\n".join(lines))


def _through_flow(summary: dict[str, Any]) -> list[str]:
    """What happens to a fluid with heat or scalars between its main inlet and its main outlet."""
    rates = {name: rate for name, rate in summary.get("flow_rates", {}).items() if rate and name != "default"}
    if not (
        summary.keys() & {"temperatures", "scalars"}
        and rates
        and min(rates.values()) < 0 < max(rates.values())
    ):
        return []
    inlet, outlet = min(rates, key=rates.__getitem__), max(rates, key=rates.__getitem__)
    changes = [("pressure drop", summary["pressures"], -1)]
    changes += [("temperature rise", summary["temperatures"], 1)] if "temperatures" in summary else []
    changes += [(f"rise of {name}", values, 1) for name, values in summary.get("scalars", {}).items()]
    parts = [
        f"{label} {sign * (values[outlet] - values[inlet]):.5g}"
        for label, values, sign in changes
        if None not in (values.get(inlet), values.get(outlet))
    ]
    return [f"From {inlet} to {outlet}: {', '.join(parts)}"]


def _numbers(values: float | list[float | None] | None) -> str:
    if isinstance(values, list):
        return f"({', '.join(map(_numbers, values))})"
    return "not finite" if values is None else f"{values:.5g}"
