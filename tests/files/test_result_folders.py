import json
import os
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest

import simstadium as ss
from simstadium.files.drafts import digest
from simstadium.files.text import read_bytes
from simstadium.files.writing import replacing_together, write_text
from simstadium.report import save_results, storage
from tests.worlds import DATA

OLD = {"prices/a.csv": "old", "access.csv": "old", "prices.csv": "old", "report.html": "old"}
NEW = {"prices.csv": "new", "changes.csv": "new", "report.html": "new"}


def run(folder, files):
    with replacing_together(folder):
        for name, text in files.items():
            write_text(folder / name, text)


def shown(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_run_replaces_the_results_and_nothing_else(tmp_path, monkeypatch):
    run(tmp_path, OLD | {"edited.csv": "old", "input.csv": "old", "scenario.toml": "old"})
    own = {"notes.txt": "mine", "edited.csv": "mine", "download.part": "mine"}
    for name, text in (own | {".0123456789ab.part": "", "prices/.0123456789ab.part": ""}).items():
        (tmp_path / name).write_text(text)
    read_bytes(tmp_path / "input.csv", 1)
    monkeypatch.chdir(tmp_path)
    run(Path(), NEW)
    assert shown(tmp_path) == NEW | own | {"input.csv": "old", "scenario.toml": "old"}
    assert not list(tmp_path.rglob(".*.part")) and not (tmp_path / "prices").exists()


def test_a_file_of_the_users_makes_way_and_is_kept(tmp_path):
    for text, name in [("first", "prices.csv"), ("second", "prices-2.csv")]:
        (tmp_path / "prices.csv").write_text(text)
        with pytest.warns(ss.InputWarning, match=f"kept as kept.{name}"):
            run(tmp_path, NEW)
    assert shown(tmp_path) == NEW | {"kept/prices.csv": "first", "kept/prices-2.csv": "second"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stop", [KeyboardInterrupt(), OSError(13, "Open in Excel")])
def test_a_run_stopped_at_any_move_never_leaves_a_mix(tmp_path, monkeypatch, stop):
    move = os.replace
    for fatal in count():
        run(folder := tmp_path / str(fatal), OLD)
        moves, killed = count(), tmp_path / f"{fatal}-killed"

        def replace(source, target, moves=moves, fatal=fatal, folder=folder, killed=killed):
            if next(moves) == fatal:
                shutil.copytree(folder, killed)  # What SIGKILL would leave.
                raise stop
            move(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", replace)
            try:
                run(folder, NEW)
                assert shown(folder) == NEW
            except (KeyboardInterrupt, ss.InputError):
                assert shown(folder) in (OLD, NEW) and not list(folder.rglob("*.part"))
        if not killed.exists():
            break
        left = shown(killed)
        assert left in (OLD, NEW) or ("report.html" not in left and len(set(left.values())) <= 1)
        run(killed, NEW)
        assert shown(killed) == NEW and not list(killed.rglob("*.part"))
    assert fatal > len(OLD) + len(NEW)


def test_a_failed_report_leaves_the_old_results(tmp_path, monkeypatch):
    run(tmp_path, OLD)
    monkeypatch.setattr(storage, "page_of", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        save_results(ss.load_results(DATA / "stored" / "format-1" / "stress"), tmp_path)
    assert shown(tmp_path) == OLD and not list(tmp_path.rglob("*.part"))


@pytest.mark.filterwarnings("error")
def test_a_folder_without_a_manifest_is_known_by_its_archive(tmp_path, monkeypatch):
    for name in ("prices/a.csv", "prices/mine.csv", "report.html", "results.csv"):
        write_text(tmp_path / name, "old")
    with zipfile.ZipFile(tmp_path / "tables.zip", "w") as archive:
        lists = {"a": digest(tmp_path / "prices/a.csv")}
        archive.writestr("index.json", json.dumps({"price_lists": lists}))
    monkeypatch.setattr(storage, "page_of", lambda _: "")
    save_results(ss.load_results(DATA / "stored" / "format-1" / "stress"), tmp_path)
    assert [path.name for path in (tmp_path / "prices").iterdir()] == ["mine.csv"]


def test_a_run_leaves_the_drafts_of_one_that_is_still_writing(tmp_path):
    with replacing_together(), ThreadPoolExecutor() as other:
        write_text(tmp_path / "a.txt", "a")
        other.submit(write_text, tmp_path / "b.txt", "b").result()
    assert shown(tmp_path) == {"a.txt": "a", "b.txt": "b"}


def test_a_scenario_may_name_a_file_that_is_written_with_it(tmp_path):
    listed = tmp_path / "applicants.csv"
    scenario = ss.load_scenario().model_copy(update={"applicants": str(listed)})
    with replacing_together():
        write_text(listed, "segment\nAlumni\n")
        ss.save_scenario(scenario, tmp_path / "team.toml")
    assert ss.load_scenario(tmp_path / "team.toml").applicants == str(listed)
