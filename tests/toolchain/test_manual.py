"""Runs the blocks of shell and Python in the README and the toolchain's pages, and follows all links."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = sorted(page for pattern in ("*.md", "docs/*.md", "generated/*.md") for page in ROOT.glob(pattern))


@pytest.mark.parametrize("page", ["toolchain.md", "forms.md", "opencl.md"])
def test_the_snippets_run(page, rheodg):
    Path("examples").symlink_to(ROOT / "examples")
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)
    assert blocks
    for language, text in blocks:
        if language == "python":
            exec(text, {})
        for program, *arguments in map(shlex.split, text.splitlines() if language == "sh" else ()):
            if program == "rheodg":
                status, _, message = rheodg(*arguments)
                assert status == 0, message
            else:
                subprocess.run([program, *arguments], check=True)


def test_the_readmes_case_runs(rheodg):
    blocks = dict(re.findall(r"^```(toml|python)\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S))
    Path("channel.toml").write_text(blocks["toml"])
    exec(blocks["python"], {})
    assert json.loads(Path("out/summary.json").read_text())["flow_rates"]["xmax"] == pytest.approx(
        1, rel=0.01
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.is_file(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles], name
