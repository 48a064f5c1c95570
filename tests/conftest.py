import tomllib

import pytest
from hypothesis import HealthCheck, settings

import simstadium as ss
from tests.worlds import DATA

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def tiny():
    """The tiny scenario as a dict, to edit."""
    return tomllib.loads((DATA / "tiny.toml").read_text())


@pytest.fixture
def plain():
    return tomllib.loads((DATA / "plain.toml").read_text())


@pytest.fixture(scope="session")
def stadium():
    return ss.load_scenario("college-football")


@pytest.fixture(scope="session")
def full_study(stadium):
    return ss.study(stadium)
