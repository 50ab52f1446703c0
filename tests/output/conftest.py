import pytest
from output import doubles

from rheodg import launch


@pytest.fixture
def world():
    return launch.world()


@pytest.fixture
def stand_ins(monkeypatch):
    doubles.install(monkeypatch.setattr)
