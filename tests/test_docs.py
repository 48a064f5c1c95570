"""The manual's examples run, and the figures that it quotes from them are today's.

A page's blocks run in order in one folder. A TOML block that opens with `# NAME.toml` is saved as
that file, and a shell line must exit with 0 unless its comment says "exits with 1". A page that
names my-team.toml or results/scenario.toml starts with the tutorial's files, and skips the lines
that made them.
"""

import contextlib
import importlib
import io
import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from tests.worlds import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
TUTORIAL = DOCS / "tutorial.md"
LONG = [
    DOCS / "how-to" / f"{name}.md"
    for name in (
        "clusters",
        "league-club",
        "new-offers",
        "policies",
        "rezone",
        "stress-tests",
        "weekly-routine",
    )
]
NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.\d+)?")


def text(page):
    return page.read_text(encoding="utf-8")


def fenced(page):
    return re.findall(r"```(\w+)\n(.*?)```", text(page), re.DOTALL)


def blocks(page, language):
    return [code for each, code in fenced(page) if each == language]


def numbers(line):
    return [float(each.replace(",", "")) for each in NUMBER.findall(line)]


def in_process(module, arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [module, *arguments])
        try:
            importlib.import_module(module).main()
        except SystemExit as ended:
            return ended.code
    return 0


def in_background(words, cleanup):
    process = subprocess.Popen(
        [Path(sys.executable).with_name(words[0]), *words[1:]],
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        start_new_session=True,
    )
    cleanup.callback(process.wait)
    cleanup.callback(os.killpg, process.pid, signal.SIGKILL)
    return 0


def exit_status(words, cleanup):
    match words:
        case [*command, "&"]:
            return in_background(command, cleanup)
        case ["simstadium", "serve", *arguments]:  # It starts, and stops where it would wait.
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr("simstadium.web.Server.wait", lambda _: None)
                quiet = ["--port", "0", "--no-browser"]
                return in_process("simstadium.cli", ["serve", *arguments, *quiet])
        case ["simstadium", *arguments]:
            return in_process("simstadium.cli", arguments)
        case ["python", "-m", module, *arguments]:
            return in_process(module, arguments)
        case ["make", *targets]:  # These install and run the tests, so they get a dry run.
            return subprocess.run(
                ["make", "-n", *targets], cwd=ROOT, capture_output=True
            ).returncode
        case ["cp", source, target]:
            shutil.copy(source, target)
            return 0
        case ["source", ".venv/bin/activate"]:
            return 0  # The tests already run in that environment.
    pytest.fail(f"There is no way to run {shlex.join(words)}.")


def run_page(page, folder, done=()):
    """Return what each shell command and Python block printed, by its text."""
    printed, names = {}, {}
    with socket.create_server(("127.0.0.1", 0)) as probe:
        free_port = str(probe.getsockname()[1])

    @contextlib.contextmanager
    def recording(step):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            yield
        printed[step] = output.getvalue()

    with contextlib.chdir(folder), contextlib.ExitStack() as cleanup:
        for language, code in fenced(page):
            if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
                Path(name[1]).write_text(code, encoding="utf-8")
            elif language == "python":
                with recording(code):
                    exec(code, names)
                assert NUMBER.search(printed[code]), code
            elif language == "sh":
                for line in re.split(r"\n|&&", code.replace("8786", free_port).strip()):
                    words = shlex.split(line, comments=True)
                    if shlex.join(words) not in done:
                        with recording(shlex.join(words)):
                            assert exit_status(words, cleanup) == ("exits with 1" in line), line
                    outputs = (words[n + 1] for n, word in enumerate(words) if word == "--out")
                    assert all(Path(each).exists() for each in outputs), line
    return printed


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    return folder, run_page(TUTORIAL, folder)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.long] * (page in LONG))
        for page in PAGES
        if page != TUTORIAL and blocks(page, "sh") + blocks(page, "python")
    ],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_a_pages_examples_run(page, request, tmp_path):
    done = ()
    if re.search(r"my-team\.toml|(?<!-)results/scenario\.toml", text(page)):
        folder, done = request.getfixturevalue("tutorial")
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    run_page(page, tmp_path, done)


def test_the_tutorial_shows_what_its_commands_print(tutorial):
    def wording(line):
        return NUMBER.sub("0", line).split()

    printed = "".join(tutorial[1].values()).splitlines()
    for line in filter(None, "".join(blocks(TUTORIAL, "text")).splitlines()):
        alike = [numbers(each) for each in printed if wording(each) == wording(line)]
        assert pytest.approx(numbers(line), rel=0.04) in alike, line


def test_the_tutorials_gains_are_todays_and_the_truth_is_inside_their_interval(tutorial):
    def quoted(page, before):
        figures = re.findall(r"(\d\.\d+)%", text(page).partition(before)[2].partition("\n")[0])
        return pytest.approx([float(each) / 100 for each in figures], abs=0.001)

    folder, printed = tutorial
    row = pd.read_csv(folder / "results" / "results.csv").iloc[-1]
    (truth,) = (json.loads(output) for command, output in printed.items() if " score " in command)
    uncertain = [row.mean_gain, row.gain_low, row.gain_high]
    assert [row.gain] == quoted(TUTORIAL, "| Expected gain")
    assert [row.simulated_gain] == quoted(TUTORIAL, "| Simulated gain")
    assert uncertain == quoted(TUTORIAL, "| Gain allowing")
    assert [truth["gain"]] == quoted(TUTORIAL, "The true gain")
    assert row.gain_low < truth["gain"] < row.gain_high


def test_the_gains_table_is_todays(full_study):
    rows = re.findall(
        r"^\| `(.+?)`.*?\|.*?\| (\S+)%", text(DOCS / "method/college-football.md"), re.M
    )
    shown = {name: float(gain) / 100 for name, gain in rows}
    gains = full_study.table.set_index("name")["gain"].drop("current").to_dict()
    assert {name: shown[name] for name in gains} == pytest.approx(gains, abs=2e-4)


def test_the_scenario_and_price_list_examples_load(tmp_path):
    page = DOCS / "reference" / "scenario.md"
    (tmp_path / "prices.csv").write_text(blocks(page, "csv")[0])
    prices = ss.load_prices(tomllib.loads(blocks(page, "toml")[0]), tmp_path / "prices.csv")
    assert prices["price"].tolist() == [65, 38, 103, 35, 18, 48]


def test_the_example_with_plans_and_price_types_sells_them():
    scenario = tomllib.loads(blocks(DOCS / "reference" / "scenario.md", "toml")[1])
    sold = ss.evaluate(scenario)
    assert (sold.by_game["tickets"] > 0).all() and (sold.by_price_type["tickets"] > 0).all()


def test_the_doubt_example_widens_the_gains_interval():
    scenario, _, doubts = map(tomllib.loads, blocks(DOCS / "reference" / "scenario.md", "toml"))
    plain, doubted = (ss.optimize(each).gain_interval for each in (scenario, scenario | doubts))
    assert np.ptp(doubted) > np.ptp(plain)


def test_the_policy_example_keeps_its_bounds(stadium):
    policy = tomllib.loads(blocks(DOCS / "reference" / "policies.md", "toml")[0])
    prices = ss.optimize(stadium, policy, starts=1).prices.query("game != 'season'")["price"]
    assert prices.between(30, 300).all()


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"(?m)^::: simstadium\.(\w+)$", text(DOCS / "reference" / "api.md"))
    assert {*listed, "__version__"} == set(ss.__all__)


def test_links_lead_somewhere():
    links = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)#]+)", text(page))
    ]
    assert len(links) > 100 and [link for link in links if not link.exists()] == []


def test_the_source_names_only_pages_that_exist():
    folders = [ROOT / name for name in ("simstadium", "experiments", "policies")]
    files = [
        path for each in folders for path in each.rglob("*") if path.suffix in (".py", ".toml")
    ]
    named = {page for path in files for page in re.findall(r"docs/[\w/-]+\.md", text(path))}
    assert named and {page for page in named if not (ROOT / page).exists()} == set()
