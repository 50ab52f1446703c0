"""A small valid case, for tests to change."""

import tomllib
from pathlib import Path

import pytest

from rheodg import Case, InputError

FIXTURES = Path(__file__).parents[1] / "fixtures"
FULL = FIXTURES / "case_format_1.toml"
ARTERIES = Path(__file__).resolve().parents[3] / "shared" / "arteries"
needs_arteries = pytest.mark.skipif(not ARTERIES.is_dir(), reason="../shared/arteries is absent")
ODD_LETTERS = 'a1 .\0\n\\"#{µ²血\u202e\udc80'
CHANNEL = """\
# A channel
[constants]
H = 0.5

[mesh]
box = { lower = [0, 0], upper = [2, "H"], cells = [4, 2] }

[fluid]
law = "newtonian"
nu = 0.01

[boundary.xmin]
type = "velocity"
velocity = ["4*y*(H - y)/H^2", 0]

[boundary.xmax]
type = "outflow"

[boundary.default]
type = "wall"

[time]
end = 1.0
step = 0.1
"""


def channel(changes=None):
    return Case.from_dict(tomllib.loads(CHANNEL), changes)


def refusal(function, *arguments):
    with pytest.raises(InputError) as caught:
        function(*arguments)
    return str(caught.value)
