import pickle
import tomllib

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

import simstadium as ss
from simstadium.report import rendering
from simstadium.report.storage import page_of
from tests.worlds import DATA, ROOT

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "long", settings.get_profile("seeded"), max_examples=40
)  # See worlds.costly.
settings.load_profile("seeded")

# The first makes the full study well before another file would have to wait for it.
FIRST_FILES = [
    "test_studies.py",
    "test_visits.py",
    "test_docs.py",
    "test_page.py",
    "test_workers.py",
    "test_docstrings.py",
    "test_installation.py",
    "test_arena.py",
    "test_club.py",
    "test_price_tests.py",
    "test_repricing.py",
    "test_commands.py",
]
# The folders and files that make test-quick runs.
QUICK = [
    "calibration/test_misread_files.py",
    "calibration/test_shapes.py",
    "calibration/test_years.py",
    "choice/test_grouped_logit.py",
    "choice/test_inputs.py",
    "choice/test_prediction.py",
    "cli/test_custom_rules.py",
    "cli/test_rehearsing.py",
    "evaluation",
    "exports",
    "files",
    "learning",
    "numerics/test_vectors.py",
    "report/test_storage.py",
    "runs/test_stress.py",
    "runs/test_sweeps.py",
    "scenario",
    "search/test_constraints.py",
    "search/test_explanations.py",
    "search/test_limits.py",
    "simulation/process",
    "simulation/test_engines.py",
    "test_aliases.py",
    "test_dependencies.py",
    "test_exact.py",
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the quick tests, and start the longest files first so that none is left for the end."""
    quick = {(ROOT / "tests" / name).resolve(strict=True) for name in QUICK}
    for item in items:
        if quick.intersection([item.path.resolve(), *item.path.resolve().parents]):
            item.add_marker("quick")
    places = {name: place for place, name in enumerate(FIRST_FILES)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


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
def full_study(stadium, tmp_path_factory, worker_id):
    """Made once, by whichever of pytest's workers asks first."""
    own = tmp_path_factory.getbasetemp()
    path = (own if worker_id == "master" else own.parent) / "study.pickle"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            path.write_bytes(pickle.dumps(ss.study(stadium)))
    return pickle.loads(path.read_bytes())


@pytest.fixture
def text_page(monkeypatch):
    """A report whose figures are made but not turned into SVG, which is the slow part."""

    def page(tables):
        with monkeypatch.context() as patch:
            patch.setattr(rendering, "rendered", lambda *_: b"")
            return page_of(tables)

    return page
