import pytest
from output import doubles

from rheodg import simulation


@pytest.fixture
def world():
    return simulation._world()


@pytest.fixture
def stand_ins(monkeypatch):
    doubles.install(monkeypatch.setattr)
