"""What a run says on standard error: its size, its progress and where the time went."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rheodg.runtime.schemes.flow import Flow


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


class Progress:
    """Only a rank that `speaks` prints."""

    def __init__(self, speaks: bool) -> None:
        self.speaks = speaks

    def say(self, text: str) -> None:
        if self.speaks:
            with suppress(OSError):  # a full log or a closed pipe is no reason to lose the run
                print(text, file=sys.stderr, flush=True)

    def opening(self, flow: Flow, ranks: int, backend: str, setup_seconds: float) -> None:
        self.say(
            f"{flow.dim}D, {_count(flow.cells, 'cell')}, {flow.dofs:,} DoFs; {_count(ranks, 'rank')}, "
            f"back end {backend}, SIMD width {flow.lanes}; set up in {setup_seconds:.1f} s"
        )

    @contextmanager
    def following(self, flow: Flow) -> Iterator[Callable[[], None]]:
        """Yield a function to call after each step: it moves a bar on a terminal, and adds lines to a log."""
        started, first = time.monotonic(), flow.progress
        shown_at, shown = -float("inf"), first
        bar = _start_bar() if self.speaks else None

        def update() -> None:
            nonlocal shown_at, shown
            now, done = time.monotonic(), 1.0 if flow.finished else flow.progress
            pause = 0.25 if bar else 2.0 if done >= shown + 0.05 else 30.0
            if not self.speaks or (now < shown_at + pause and not flow.finished):
                return
            shown_at, shown = now, done
            text = f"{done:4.0%}  step {flow.steps}  t = {flow.time:.5g}  dt = {flow.dt:.3g}"
            if first < done < 1:
                text += f"  {timedelta(seconds=round((now - started) * (1 - done) / (done - first)))} left"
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

    def closing(self, summary: dict[str, Any], seconds: dict[str, float]) -> None:
        """`seconds` are those of this call of `run`, by part."""
        total, width = sum(seconds.values()), max(map(len, seconds)) + 2
        lines = [f"{'':{width}}{'seconds':>10}{'share':>7}{'iterations':>12}"]
        for part, spent in (*seconds.items(), ("total", total)):
            iterations = summary["iterations"].get(part)
            mean = f"{iterations:12.1f}" if iterations else ""
            lines.append(f"{part:{width}}{spent:10.2f}{spent / total:7.0%}{mean}")
        lines.append(
            f"{summary['status'].capitalize()} at t = {summary['time']:.6g} after "
            f"{_count(summary['steps'], 'step')}; {summary['throughput']:.3g} DoFs x steps / s / rank, "
            f"peak memory {summary['peak_memory_mb']:.0f} MB"
        )
        self.say("\n".join(lines))
