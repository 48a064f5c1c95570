import shutil

import pytest

from simstadium.web import Server
from tests.web.pages import Visit, launched
from tests.worlds import ground


@pytest.fixture(scope="module")
def tab():
    if not (program := shutil.which("chromium")):
        pytest.skip("Chromium is not on the PATH.")
    with launched(program) as tab:
        yield tab


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Starting the process for long work takes seconds, so most tests share one server."""
    folder = tmp_path_factory.mktemp("data")
    with Server(ground(), 0, folder) as server:
        yield server, folder


@pytest.fixture
def server(shared):
    server, folder = shared
    shutil.rmtree(folder / "drafts", ignore_errors=True)
    return server


@pytest.fixture
def visit(tab):
    """Open an address. No visit may log an error or ask for anything from elsewhere."""
    visits = []

    def visit(url):
        visits.append(Visit(tab, url))
        return visits[-1]

    yield visit
    for each in visits:
        each.close()
    assert [fault for each in visits for fault in each.faults] == []


@pytest.fixture
def page(server, visit):
    return visit(server.url).settled()
