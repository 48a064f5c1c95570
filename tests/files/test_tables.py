import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstadium import InputError
from simstadium.files.numbers import read_numbers
from simstadium.files.tables import Table, read_table

CLEAN = "name,price\nSüd,1250.50\n007,80.00\n"
ROWS = {"name": ["Süd", "007"], "price": [1250.5, 80.0]}


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(path, ["name", "price"], ["seat_category"])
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
        pytest.param(
            workbook(A=pd.DataFrame(ROWS), B=pd.DataFrame(ROWS)), "more than one sheet", id="sheets"
        ),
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
