"""The comparisons with the reference again, on meshes that are dealt to several ranks."""

from pathlib import Path

import pytest
from ranks import succeed

# Between them these use every kind of trace that ranks exchange, and both precisions.
CHOSEN = "(laplace or viscous or explicit or penalty_step or transpose or laplacian) and not refined"


@pytest.mark.parametrize("ranks", [2, 3])
def test_any_number_of_ranks_gives_the_references_answer(ranks):
    files = [Path(__file__).with_name(name) for name in ("test_forms.py", "test_levels.py")]
    succeed(ranks, "-m", "pytest", "-xq", "-p", "no:cacheprovider", "-k", CHOSEN, *files)
