"""Runs the blocks of shell and Python in the toolchain's pages, in order, beside the examples."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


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
