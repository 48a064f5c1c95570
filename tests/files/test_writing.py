import pandas as pd
import pytest

from simstadium import InputError
from simstadium.files.headers import Wanted
from simstadium.files.tables import read_wanted
from simstadium.files.writing import check_folder, write_table


def test_formulas_stay_text_and_read_back(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "'=quoted", "'plain", "Süd"]
    write_table(tmp_path / "t.csv", pd.DataFrame({"name": pd.Categorical(names), "gain": -0.5}))
    lines = (tmp_path / "t.csv").read_text(encoding="utf-8-sig").splitlines()
    assert lines[1:5] == ["'=1+1,-0.5", "'+x,-0.5", "'-x,-0.5", "'@x,-0.5"]
    assert read_wanted(tmp_path / "t.csv", Wanted(["name"])).columns["name"] == names


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def fill_the_disk(self, path, **options):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (target := tmp_path / "t.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    with pytest.raises(InputError, match=r"t\.csv: cannot be written \(No space"):
        write_table(target, pd.DataFrame({"a": [1]}))
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_folder_below_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        check_folder(tmp_path / "file" / "out")
