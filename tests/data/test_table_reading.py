import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jscr.data import read_table, write_table
from jscr.faults import Faults, InputError

TRAP_COLUMNS = ("trap", "x", "y")
CLEAN = "trap,x,y\n007,1.5,-2\nRío,3000.25,4\n"
seeded = settings(derandomize=True, max_examples=100, deadline=None, database=None)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "traps.csv"


def read(path, content, **options):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, TRAP_COLUMNS, name="traps", **options)


def contents(table):
    faults = Faults()
    found = table.names("trap", faults).tolist(), table.points(faults).tolist()
    faults.raise_any()
    return found


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if sheet["A2"].value == 7:
            sheet["A2"].number_format = "000"
    book.save(content := io.BytesIO())
    return content.getvalue()


SHEET = [TRAP_COLUMNS, [7, 1.5, -2], ["Río", "3000,25", 4]]
SAVED_AS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a bom": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", "  "),
    "title": "Trap positions, spring\n\nStation,North ridge\n" + CLEAN,
    "empty rows and columns": ",,,,\n,trap,x,y,\n,007,1.5,-2,\n\n,,,,\n,Río,3000.25,4,\n",
    "aliases": CLEAN.replace("trap,x,y", "Station ID,Easting (m),NORTHING"),
    "padding": ' trap , x , y\n 007\xa0, 1.5 , \u22122\n "Ri\u0301o" ,3 000.25,4',
    "thousands": 'trap,x,y\n007,1.5,-2\nRío,"3,000.25",4e0\n',
    "r's row numbers": '"","trap","x","y"\n"1","007",1.5,-2\n"2","Río",3000.25,4\n',
    "r's row numbers twice": "X,trap,x,y\n1,007,1.5,-2\n2,Río,3000.25,4\n",
    "r's row names": CLEAN.replace("trap", '""'),
    "totals": CLEAN + "Total,3001.75,2\n",
    "workbook": workbook(Sheet1=SHEET),
    "workbook with notes": workbook(notes=[["about"]], data=SHEET),
    "workbook of tables": workbook(old=SHEET[:2], Traps=SHEET),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_tables_as_people_save_them_read_alike(path, form):
    table = read(path, SAVED_AS[form])
    assert contents(table) == (["007", "Río"], [[1.5, -2], [3000.25, 4]])
    assert table.covariates().columns.empty


def test_rows_are_numbered_as_in_the_file(path):
    table = read(path, "Title\n\ntrap,x,y\nA,1,2\n\n,,\nB,one,3\n")
    assert table.rows.tolist() == [4, 7]
    with pytest.raises(InputError, match=r"traps\.csv, row 7: x is 'one', which is not a number"):
        contents(table)


@pytest.mark.parametrize(
    ("text", "decimal", "x"),
    [
        ("trap,x,y\nA,1.234,5\n", None, 1.234),
        ("trap;x;y\nA;1,234;5\n", None, 1.234),
        ("trap;x;y\nA;1.234;5,5\n", None, 1234),
        ("trap;x;y\nA;1.234;5.5\n", ",", 1.234),
        ("trap;x;y\nA;1.234;5\n", ",", 1234),
        ("trap\tx\ty\nA\t1,234\t5\n", ",", 1.234),
        ("trap\tx\ty\nA\t1,234\t5\n", ".", 1234),
        ("trap\tx\ty\nA\t0,234\t5\n", None, 0.234),
    ],
)
def test_the_decimal_mark_comes_from_the_file_and_then_the_setting(path, text, decimal, x):
    assert contents(read(path, text, decimal=decimal))[1][0][0] == x


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("trap\tx\ty\nA\t1,234\t5\n", r"row 2: x is '1,234'.*\[data\] decimal"),
        ("trap;x;y\n1.5;1.234;5\n", r"row 2: x is '1.234'.*\[data\] decimal"),
        (b"trap,x,y\nA,1,2\n\x8dB,1,2\n", r"row 3: .*\[data\] encoding"),
        ("trap,x,y\nA,1,5,2\n", "row 2: '2' stands under no column name"),
        ('trap,x,y,note\nA,1,2,"open\nB,3,4,\n', "row 2: A quoted cell is never closed"),
        ("station,camera,x,y\nA,1,2,3\n", "could be any of station, camera"),
        ("trap,x,y,x\nA,1,2,3\n", "2 columns are called x"),
        ("trap,lon,height\nA,1,2\n", "One column each of lon and lat"),
        ("trap,x,y\nNA,1,2\n", "row 2: The trap is missing"),
        ("trap,x,y\nA,inf,2\n", "not a number"),
        ("trap,x,y\nA,1,-3.4e38\n", "row 2: y is '-3.4e38', which is too large"),
        (" \n\n", "The file is empty"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04 cut short", "not an Excel workbook"),
        (workbook(one=SHEET, two=SHEET), "any of the sheets one, two"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_safely_is_refused(path, content, message):
    with pytest.raises(InputError, match=message):
        contents(read(path, content))


def test_a_code_page_is_stated_or_given(path):
    content = "trap,x,y\nŁąka,1,2\n".encode("cp1250")
    assert "[data] encoding" in read(path, content).notes[0]
    assert contents(read(path, content, encoding="cp1250"))[0] == ["Łąka"]
    assert contents(read(path, CLEAN, encoding="cp1250"))[0] == ["007", "Río"]


def test_covariates_are_numbers_or_text_with_gaps(path):
    frame = read(path, "trap;x;y;depth;soil\nA;1;2;0,5;clay\nB;3;4;na;NA\n").covariates()
    np.testing.assert_array_equal(frame["depth"], [0.5, np.nan])
    assert frame["soil"].fillna("gap").tolist() == ["clay", "gap"]


@pytest.mark.parametrize("index", [None, "Station"])
def test_a_dataframe_is_read_and_left_alone(index):
    frame = pd.DataFrame({"Station": [7.0, 8.0], "X": [0.1 + 0.2, 1], "y": ["2,5", "3"]})
    frame = frame.set_index(index) if index else frame
    before = frame.copy()
    assert contents(read_table(frame, TRAP_COLUMNS)) == (["7", "8"], [[0.1 + 0.2, 2.5], [1, 3]])
    pd.testing.assert_frame_equal(frame, before)


def test_written_text_is_inert_and_reads_back(path):
    names = ["=1+1", "-7", "@home", "007"]
    write_table(pd.DataFrame({"trap": names, "x": 1.0, "y": -2.0, "=z": ["a", None] * 2}), path)
    assert path.read_text(encoding="utf-8").split("\n")[:3] == [
        "trap,x,y,'=z",
        "'=1+1,1.0,-2.0,a",
        "-7,1.0,-2.0,",
    ]
    table = read_table(path, TRAP_COLUMNS)
    assert contents(table)[0] == names
    assert list(table.covariates()) == ["=z"]


NAMES = st.text('abé019 ,;"/.-', min_size=1, max_size=6).map(str.strip).filter(bool)
NUMBERS = st.floats(-1e7, 1e7)


@seeded
@given(
    rows=st.lists(st.tuples(NAMES, NUMBERS, NUMBERS), min_size=1, max_size=5),
    marks=st.sampled_from([",.", ";,", "\t.", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from([[], [["Survey of 2024"], []]]),
    case=st.sampled_from([str.lower, str.upper]),
)
def test_any_table_survives_any_way_of_saving_it(path, rows, marks, encoding, ending, title, case):
    body = [[name, *(repr(v).replace(".", marks[1]) for v in xy)] for name, *xy in rows]
    writer = csv.writer(text := io.StringIO(), delimiter=marks[0], lineterminator=ending)
    writer.writerows([*title, map(case, TRAP_COLUMNS), *body])
    table = read(path, text.getvalue().encode(encoding))
    assert contents(table) == ([row[0] for row in rows], [list(row[1:]) for row in rows])
    assert table.rows[0] == len(title) + 2


@seeded
@given(st.binary(max_size=40) | st.text(',;"\n\t1.xy', max_size=30).map("trap,x,y\n".__add__))
def test_any_bytes_give_finite_points_or_a_message(path, content):
    faults, points = Faults(), []
    with faults.gather():
        points = contents(read(path, content))[1]
    assert np.isfinite(points).all()
    assert all(fault.source == "traps.csv" for fault in faults.found)


@pytest.mark.parametrize(
    "content",
    [
        "trap,lon,lat\n,(deg),(deg)\nGöö é,4.774,51.496\n".encode(),
        "trap;lon;lat\nGöö é;4.774;51.496\n".encode(),
        "trap,lon,lat\nGöö ".encode() + b"\xe9,4.774,51.496\n",
    ],
    ids=["a row of units", "degrees are never thousands", "one stray byte"],
)
def test_longitude_and_latitude_as_they_come(path, content):
    table = read(path, content)
    assert table.is_in_degrees
    assert table["trap"].names.tolist() == ["Göö é"]
    assert table.points(Faults()).tolist() == [[4.774, 51.496]]
