import io

import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from simstadium import InputError, InputWarning
from simstadium.files.documents import read_toml
from simstadium.files.headers import Wanted
from simstadium.files.labels import read_labels
from simstadium.files.numbers import read_numbers
from simstadium.files.tables import Table, read_wanted
from simstadium.files.text import decoded

CLEAN = "name,price\nSüd,1250.50\n007,80.00\n"
ROWS = {"name": ["Süd", "007"], "price": [1250.5, 80.0]}


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_wanted(path, Wanted(["name", "price"], ["seat_category"]))
    return {"name": table.columns["name"], "price": read_numbers(table, "price")}


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("ü", "u\u0308"),
        "sep=;\nname;price\nSüd;1.250,50 €\n007;80,-\n",
        'Price list, 2026\n\n Name , PRICE ,note\nSüd,"$1,250.50",x\n,,\n007, USD 80\n\n',
        "price|name\n1'250.50|Süd\nprice|name\n8e1|007",
        "name;price;\nSüd;1\u202f250,5;\n007;80;\n",
        pytest.param(pd.DataFrame(ROWS).to_parquet(), id="parquet"),
        pytest.param(
            workbook(Notes=pd.DataFrame({"a": [1]}), Prices=pd.DataFrame(ROWS)), id="xlsx"
        ),
    ],
)
def test_however_it_was_saved_it_reads_the_same(tmp_path, content):
    assert read(tmp_path, content) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (CLEAN.encode() + b"\xe9,1", "line 4: the encoding is mixed"),
        ("name,price\na\0,1\n", "zero bytes"),
        ("name,cost\na,1\n", r'no column "price" among \[name, cost\]'),
        ("name,price,Price\na,1,2\n", "two columns"),
        ("name,price,seat_catgory\na,1,x\n", 'Did you mean "seat_category"'),
        ("name,price\na,12,50\n", "row 2: more cells"),
        ("name,price\na,1\n\nb,\n", "row 4: price is blank"),
        ("name,price\na,NaN\n", 'row 2: price "NaN" is not a number'),
        ("name,price\na,1e999\n", "not a number"),
        ("name,price\na,12 50\n", "not a number"),
        ("name;price\na;80\nb;1.250\n", 'row 3: price "1.250" could be 1.25 or 1250'),
        ("name;price\na;1,5\nb;2.5\n", "row 3: .* another decimal mark .* row 2"),
        (b"PK\x03\x04broken", "damaged"),
        (b"PAR1broken", "damaged"),
        (b"\x89PNG\0\0\0\0\0\1\2\0", "not a text file"),
        ("name,price\na,1\n#REF!,2\n", "row 3: name holds the error #REF!"),
    ],
)
def test_bad_tables_are_refused_by_file_and_place(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(tmp_path, content)


@given(st.lists(st.integers(0, 10**10), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
def test_amounts_read_back_in_any_locale(cents, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    table = Table("t", {"x": cells}, list(range(len(cells))), ";")
    assert read_numbers(table, "x") == [amount / 100 for amount in cents]


def sheets(path, hidden=(), **grids):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in grids.items():
            sheet = book.add_worksheet(name)
            for place, cells in rows.items() if isinstance(rows, dict) else enumerate(rows):
                sheet.write_row(*(place if isinstance(place, tuple) else (place, 0)), cells)
            if name in hidden:
                sheet.hide()
    return path


def test_sheets_are_read_together_and_the_others_are_named(tmp_path):
    path = sheets(
        tmp_path / "t.xlsx",
        hidden=["Old"],
        A=[["name", "price"], ["a", 1], ["b", 2]],
        More=[["c", 3]],
        B=[["price", "name"], [4, "d"]],
        Old=[["name", "price"], ["a", 9]],
        Notes=[["Agreed by the board"], ["e", 5]],
        Empty=[],
    )
    with pytest.warns(InputWarning) as notes:
        table = read_wanted(path, Wanted(["name", "price"]))
    assert table.columns == {"name": list("abcd"), "price": [1, 2, 3, 4]}
    said = " ".join(str(note.message) for note in notes)
    assert 'sheet "Old" (hidden), "Notes".' in said and '"More" has no header' in said


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!"])
def test_an_error_cell_is_no_blank(tmp_path, error):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(1, 1, ["name", "price"])
        sheet.write(2, 1, "a")
        sheet.write_formula(2, 2, "=1/0", None, error)
    with pytest.raises(InputError, match=f"row 3: price holds the error {error}"):
        read_wanted(path, Wanted(["name", "price"]))


def test_a_stray_far_cell_is_refused_before_the_sheet_is_read(tmp_path):
    path = sheets(tmp_path / "t.xlsx", A={0: ["name", "price"], (1_048_575, 16_383): ["x"]})
    with pytest.raises(InputError, match=r'sheet "A": it reaches to cell XFD1048576'):
        read_wanted(path, Wanted(["name", "price"]))


def test_large_parquet_ids_keep_every_digit(tmp_path):
    import pyarrow as pa
    import pyarrow.parquet as pq

    ids = [2**60 + 1, None, 2**60 + 2]
    pq.write_table(pa.table({"id": ids, "name": list("abc")}), path := tmp_path / "t.parquet")
    read = read_labels(read_wanted(path, Wanted(["id", "name"])), "id")
    assert read.tolist() == ["1152921504606846977", "", "1152921504606846978"]


WESTERN = [
    "Haupttribüne", "Südkurve,Köln", "Gästeblock,Größe", "Tribune Présidentielle,Côté",
    "Málaga,España", "São João", "Brøndby,Århus", "Malmö,Västerås", "Città,Forlì", "Réduit",
    "£45", "Übersicht,Loge Süd",
]  # fmt: skip
OTHERS = {
    "cp1250": [
        "Trybuna Główna,Łódź", "Śląsk Wrocław", "Hlavní tribuna,Plzeň,Příbram", "Győr,Diósgyőr",
        "Istočna tribina,Varaždin,Šibenik", "Timişoara,Peluză",
    ],
    "cp1254": ["Beşiktaş,Doğu Tribünü", "Kadıköy", "İstanbul,Kapalı Üst", "Iğdır,Işıklar"],
}  # fmt: skip


@pytest.mark.parametrize(
    ("page", "names"),
    [(page, names) for page in ("cp1252", "mac_roman", "cp850") for names in WESTERN[:-2]]
    + [("cp1252", names) for names in WESTERN[-2:]]
    + [(page, names) for page, own in OTHERS.items() for names in own],
)
def test_a_code_page_is_chosen_by_its_words_and_a_guess_is_said(page, names):
    text, notes = decoded(f"name\n{names}\n".encode(page), "t.csv")
    assert text == f"name\n{names}\n"
    assert page == "cp1252" or "guessed" in notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "a" + ".a" * 50_000 + " = 1",
        "[" + '"a".' * 1_500 + "a]",
        "a = " + "{b = " * 1_500 + "1" + "}" * 1_500,
        "[" + "a." * 20 + "a]\n" + "b." * 20 + "b = 1",
    ],
    ids=["key", "table", "inline", "both"],
)
def test_deep_documents_are_refused(tmp_path, text):
    (path := tmp_path / "t.toml").write_text(text)
    with pytest.raises(InputError, match=r"t.toml: .*nested past the limit of 30"):
        read_toml(path)


def test_dots_and_brackets_in_text_are_no_depth(tmp_path):
    noise = ". [" * 100
    (path := tmp_path / "t.toml").write_text(f'# {noise}\na = "{noise}"\nb = [{"1.5, " * 100}]')
    assert read_toml(path) == {"a": noise, "b": [1.5] * 100}
