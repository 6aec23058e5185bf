"""However a table is saved, it reads the same; and whatever a file holds, nothing crashes."""

import csv
import io
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jscr.config.sections import Data
from jscr.data import read_survey, read_table, write_table
from jscr.faults import Faults, InputError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)

names = st.text("07aZé -=+@,;\"'", min_size=1, max_size=6).map(str.strip)
names = names.filter(lambda name: name and not name.startswith("'"))
numbers = st.integers(-(10**9), 10**9).map(lambda hundredths: hundredths / 100)
rows = st.lists(
    st.tuples(names, numbers, numbers, st.none() | numbers),
    min_size=1,
    max_size=5,
    unique_by=lambda row: row[0],
)
headers = st.tuples(
    st.sampled_from(["trap", "Station", "CAMERA", " Trap ID ", ""]),
    st.sampled_from(["x", "Easting (m)", "utm_x"]),
    st.sampled_from(["Y", "northing", "UTM Y"]),
    st.just("height"),
)
preambles = st.sampled_from([[], [["Survey of 2024"]], [[], ["Cameras"], []]])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "traps.csv"


def assert_reads_as(path, right):
    table, faults = read_table(path, ("trap", "x", "y")), Faults()
    traps, *values = zip(*right, strict=True)
    assert tuple(table.names("trap", faults)) == traps
    found = np.column_stack([table.points(faults), table.covariates()["height"]])
    np.testing.assert_array_equal(found.T, np.array(values, dtype=float))
    assert not faults.found


@seeded
@given(
    rows=rows,
    header=headers,
    preamble=preambles,
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    missing=st.sampled_from(["", "NA", "na"]),
    gap=st.sampled_from([[], [[]], [["", "", "", ""]]]),
)
def test_text_reads_the_same_however_it_is_saved(
    path, rows, header, preamble, marks, encoding, line_end, quoting, missing, gap
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=marks[0], lineterminator=line_end, quoting=quoting)
    writer.writerows([*preamble, header])
    for name, *values in rows:
        cells = [missing if v is None else f"{v:.2f}".replace(".", marks[1]) for v in values]
        writer.writerows([[f" {name} ", *cells], *gap])
    path.write_bytes(text.getvalue().encode(encoding))
    assert_reads_as(path, rows)


@settings(seeded, max_examples=15)
@given(rows=rows, header=headers, preamble=preambles)
def test_a_workbook_reads_the_same(path, rows, header, preamble):
    book = openpyxl.Workbook()
    for row in [*preamble, header, *((f" {name}", *values) for name, *values in rows)]:
        book.active.append(row)
    book.save(path)
    assert_reads_as(path, rows)


@seeded
@given(rows=rows)
def test_what_is_written_is_read_back(path, rows):
    frame = pd.DataFrame(rows, columns=["trap", "x", "y", "height"])
    write_table(frame.astype({"height": float}), path)
    assert_reads_as(path, rows)


scraps = st.sampled_from(
    [*',,,;\t"\n\n\r\0é', "trap", "x", "y", "lon", "lat", "occ1", "A", "1", "-2.5", "1e999", "NA"]
)
starts = st.sampled_from(["", "trap,x,y\n", "trap,lon,lat\nA,1,2\n", "trap,x,y,occ1\nA,1,2,"])


@settings(seeded, max_examples=200)
@given(
    content=st.binary()
    | st.builds(lambda a, b: (a + "".join(b)).encode(), starts, st.lists(scraps))
)
def test_any_file_gives_a_survey_or_a_fault(path, content):
    path.write_bytes(content)
    with suppress(InputError):
        read_table(path, ("trap", "x", "y"), others=False)
    faults = Faults()
    assert read_survey(Data(traps=path, counts=path), faults) is not None or faults.found
