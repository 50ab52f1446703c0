"""What stands above the panels: the case's name, its size, and a banner unless it is completed."""

import json
import textwrap
from dataclasses import dataclass
from pathlib import Path

from rheodg.runtime.output.picture.canvas import Box, Canvas
from rheodg.runtime.output.picture.colours import FAINT_INK, WHITE

_MARGIN, _HEIGHT, _BANNER, _LINE = 94, 99, 60, 22  # pixels
_RED, _AMBER = (193, 18, 31), (180, 95, 6)
_VERDICTS = {
    "inaccurate": "INACCURATE: do not rely on these results",
    "diverged": "DIVERGED: the run failed, and this is its last good step",
    "unfinished": "UNFINISHED: the run was stopped, or is still going",
}


@dataclass(frozen=True)
class Heading:
    name: str
    status: str
    facts: list[str]
    reason: list[str]  # the lines under the banner's verdict

    @property
    def height(self) -> int:
        return _HEIGHT + (_BANNER + _LINE * len(self.reason)) * (self.status != "completed")

    def draw(self, canvas: Canvas, note: str) -> None:
        canvas.write(_MARGIN, 50, self.name, size=16, bold=True)
        canvas.write(_MARGIN, 79, "   ·   ".join([self.status, *self.facts]), size=10, colour=FAINT_INK)
        for i, line in enumerate(note.splitlines()):
            canvas.write(canvas.width - 33, 32 + 15 * i, line, "rs", size=8, colour=FAINT_INK)
        if self.status == "completed":
            return
        banner = Box(0, _HEIGHT, canvas.width, self.height - _HEIGHT)
        canvas.fill(banner, _AMBER if self.status == "unfinished" else _RED)
        verdict = _VERDICTS.get(self.status, self.status.upper())
        canvas.write(_MARGIN, _HEIGHT + 38, verdict, size=15, colour=WHITE, bold=True)
        for i, line in enumerate(self.reason):
            canvas.write(_MARGIN, _HEIGHT + 66 + _LINE * i, line, size=10, colour=WHITE)


def read_heading(folder: Path, steps: int, is_steady: bool, time: float | None) -> Heading:
    """`time` is that of the last frame, if there is one."""
    path = folder / "summary.json"
    summary = json.loads(path.read_bytes()) if path.exists() else {}
    status = summary.get("status", "interrupted").replace("interrupted", "unfinished")
    facts = [f"{steps:,} {'iterations' if is_steady else 'steps'}"]
    if summary:
        facts += [f"{summary['cells']:,} cells", f"{summary['dofs']:,} DoFs"]
    if (defect := summary.get("mass_defect")) is not None and defect >= 1e-4:
        facts.append(f"mass defect {100 * defect:.3g}%")
    if time is None:
        facts.append("no fields written yet")
    else:
        facts.append("steady flow" if is_steady else f"fields at t = {time:.6g} s")
    reason = []
    if status not in ("completed", "unfinished") and (warnings := summary.get("warnings")):
        more = f" ({len(warnings) - 1} more in summary.json)" if warnings[1:] else ""
        reason = textwrap.wrap(warnings[0] + more, 160, max_lines=4, placeholder=" … (see summary.json)")
    return Heading(as_text(summary.get("name", folder.resolve().name)), status, facts, reason)


def as_text(name: str) -> str:
    shown = "".join(letter if letter.isprintable() else " " for letter in name)
    return shown if len(shown) <= 40 else f"{shown[:24]}…{shown[-15:]}"
