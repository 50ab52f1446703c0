"""What stands above the panels: the case's name, its size, and a banner unless it is completed."""

import json
import textwrap
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

_MARGIN, _HEIGHT, _BANNER, _LINE = 0.85, 0.9, 0.5, 0.2  # inches
_RED, _AMBER = "#c1121f", "#b45f06"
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
    def height(self) -> float:
        return _HEIGHT + (_BANNER + _LINE * len(self.reason) + 0.05) * (self.status != "completed")

    def draw(self, figure: Figure, note: str) -> None:
        (width, top), inches = figure.get_size_inches(), figure.dpi_scale_trans

        def write(left: float, down: float, text: str, **style: object) -> None:
            figure.text(left / width, 1 - down / top, text, style)

        write(_MARGIN, 0.45, self.name, size=16, weight="bold")
        write(_MARGIN, 0.72, "   ·   ".join([self.status, *self.facts]), size=10, color="0.35")
        write(width - 0.3, 0.2, note, size=8, color="0.35", ha="right", va="top")
        if self.status == "completed":
            return
        colour = _AMBER if self.status == "unfinished" else _RED
        corner, height = (0, top - self.height), self.height - _HEIGHT
        figure.add_artist(Rectangle(corner, width, height, color=colour, transform=inches))
        verdict = _VERDICTS.get(self.status, self.status.upper())
        write(_MARGIN, _HEIGHT + 0.35, verdict, size=15, weight="bold", color="white")
        for i, line in enumerate(self.reason):
            write(_MARGIN, _HEIGHT + 0.6 + _LINE * i, line, size=10, color="white", parse_math=False)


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
    return (shown if len(shown) <= 40 else f"{shown[:24]}…{shown[-15:]}").replace("$", r"\$")
