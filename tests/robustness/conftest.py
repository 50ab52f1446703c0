import shutil

import pytest
from robustness.runs import channel, run


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    run(channel(), folder)
    return folder


@pytest.fixture(scope="session")
def _stopped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    assert run(channel(), folder, stop_after=4).summary["status"] == "interrupted"
    return folder


@pytest.fixture
def stopped(_stopped, tmp_path):
    """The channel's results after four steps."""
    return shutil.copytree(_stopped, tmp_path / "stopped")
