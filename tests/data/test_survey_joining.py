import io
import random

import numpy as np
import pandas as pd
import pytest

from jscr.config import Config, load_config
from jscr.data import read_survey, write_table
from jscr.data.writing import survey_tables
from jscr.faults import Faults, InputError
from tests.support.small_surveys import COUNTED, TABLES, assert_same, spoilt, write_config


def read_valid(config):
    faults = Faults()
    reading = read_survey(config.data, faults)
    faults.raise_any()
    return reading


def read(folder, keys=TABLES, toml="", **tables):
    return read_valid(load_config(write_config(folder, keys, toml, **tables)))


def long_form(key, role):
    wide = pd.read_csv(io.StringIO(TABLES[key]))
    long = wide.melt("trap", var_name="occasion", value_name=role)
    return long.assign(occasion=long["occasion"].str[3:])


def test_every_table_lands_in_its_array(tmp_path):
    survey = read(tmp_path).survey
    assert (survey.traps, survey.occasions) == (tuple("ABCDEF"), ("1", "2", "3"))
    assert survey.xy[4].tolist() == [100, 100]
    assert survey.counts[2].tolist() == [3, 1, 0]
    assert survey.effort[1].tolist() == [1, 0, 2]
    assert survey.individuals == ("ann", "bob", "cy")
    seen = survey.encounters
    records = np.column_stack([seen.individual, seen.trap, seen.occasion, seen.count])
    assert records.tolist() == [[0, 0, 0, 1], [0, 1, 2, 2], [1, 4, 1, 1]]
    assert survey.fixes.individual.tolist() == [0, 2, 2]
    assert survey.fixes.xy.tolist() == [[60, 0], [-30, 45.5], [10, 20]]
    assert (survey.unidentified[0, 0], survey.unidentified[2, 1]) == (2, 1)
    assert survey.trap_covariates["habitat"][4] == "marsh"
    assert survey.occasion_covariates["rain"].tolist() == [0, 4.5, 1]
    assert survey.individual_covariates["sex"].isna().tolist() == [False, False, True]


def test_row_order_is_lost(tmp_path):
    shuffled = {}
    for key, text in TABLES.items():
        header, *rows = text.splitlines()
        shuffled[key] = "\n".join([header, *random.Random(key).sample(rows, len(rows))])
    assert_same(read(tmp_path).survey, read(tmp_path, **shuffled).survey)


@pytest.mark.parametrize("keys", [["counts"], ["effort"], ["counts", "effort"]])
def test_long_and_wide_agree(tmp_path, keys):
    long = {key: long_form(key, key.removesuffix("s")).to_csv(index=False) for key in keys}
    assert_same(read(tmp_path).survey, read(tmp_path, **long).survey)


def test_dataframes_agree_with_files(tmp_path):
    frames = {key: pd.read_csv(io.StringIO(text)) for key, text in TABLES.items()}
    assert_same(read(tmp_path).survey, read_valid(Config(data=frames)).survey)


@pytest.mark.parametrize("gap", ["NA", "na", ""])
def test_a_missing_count_is_no_effort(tmp_path, gap):
    survey = read(tmp_path, COUNTED, **spoilt("counts", "D,0,2", f"D,0,{gap}")).survey
    assert np.argwhere(survey.effort == 0).tolist() == [[3, 1]]
    assert survey.counts[3, 1] == 0


def test_rows_absent_from_a_long_table_are_zeros_only_if_it_lists_none(tmp_path):
    long = long_form("counts", "count")
    sparse = read(tmp_path, COUNTED, counts=long.query("count > 0").to_csv(index=False))
    assert_same(sparse.survey, read(tmp_path, COUNTED).survey)
    assert "counts as 0" in sparse.remarks.notes[0]
    gapped = read(tmp_path, COUNTED, counts=long[1:].to_csv(index=False))
    assert np.argwhere(gapped.survey.effort == 0).tolist() == [[0, 0]]
    assert "not to have been working" in gapped.remarks.notes[0]


@pytest.mark.parametrize(
    ("header", "labels", "first"),
    [
        ("o30,o10,o020", ("10", "20", "30"), [0, 2, 1]),
        ("Day (a1),Day (a2),Day (a3)", ("Day (a1)", "Day (a2)", "Day (a3)"), [1, 0, 2]),
        ("May,June,July", ("May", "June", "July"), [1, 0, 2]),
        ("a1,b1,c2", ("a1", "b1", "c2"), [1, 0, 2]),
    ],
)
def test_wide_headings_become_labels(tmp_path, header, labels, first):
    survey = read(tmp_path, COUNTED, **spoilt("counts", "occ1,occ2,occ3", header)).survey
    assert (survey.occasions, survey.counts[0].tolist()) == (labels, first)


def test_columns_that_are_not_occasions_are_left_out_and_named(tmp_path):
    frame = pd.read_csv(io.StringIO(TABLES["counts"])).assign(Total=9, observer="JB")
    reading = read(tmp_path, COUNTED, counts=frame.to_csv(index=False))
    assert_same(reading.survey, read(tmp_path, COUNTED).survey)
    assert "not used: Total, observer" in reading.remarks.choices[0]
    assert "Total is not the sum of its row" in reading.remarks.notes[0]


@pytest.mark.parametrize("row_numbers", [False, True])
def test_order_matches_the_rows_of_the_traps_file(tmp_path, row_numbers):
    counts = ',n1\n"1",5\n"2",7\n' if row_numbers else "n1\n5\n7\n"
    traps = "trap,x,y\nZ,0,0\nA,1,1\n"
    survey = read(tmp_path, (), 'match = "order"', traps=traps, counts=counts).survey
    assert dict(zip(survey.traps, survey.counts[:, 0], strict=True)) == {"Z": 5, "A": 7}


def test_encounters_are_added_up_however_the_occasion_is_spelt(tmp_path):
    rows = "animal,camera,occasion,n\nann,A,1,\nann,A,01,2\nann,A,occ1,1\nbob,B,1.0,0\n"
    survey = read(tmp_path, ("traps", "effort"), encounters=rows).survey
    assert (survey.individuals, survey.encounters.count.tolist()) == (("ann", "bob"), [4])


def test_occasions_without_a_table_of_them(tmp_path):
    keys = ("traps", "encounters")
    assert read(tmp_path, keys).inferred_occasions == 3
    given = read(tmp_path, keys, "occasions = 5")
    assert (given.survey.effort.shape, given.inferred_occasions) == ((6, 5), None)


def write_survey(survey, folder, marked=False):
    folder.mkdir()
    tables = survey_tables(survey, marked)
    for key, table in tables.items():
        write_table(table, folder / f"{key}.csv")
    return {key: folder / f"{key}.csv" for key in tables}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"keys": COUNTED},
        {"keys": ("traps", "encounters"), "toml": "occasions = 7"},
        {"unidentified": "occasion,count\n2,5\n"},
        {"keys": (), "traps": "trap,x,y\n=A,0.1,1e-7\n", "counts": "trap,a1,b1\n=A,NA,2\n"},
    ],
)
def test_a_written_survey_reads_back(tmp_path, changes):
    survey = read(tmp_path, **changes).survey
    paths = write_survey(survey, tmp_path / "again")
    assert_same(survey, read_valid(Config(data=paths)).survey)


def test_empty_tables_of_marked_animals_are_written_on_request(tmp_path):
    survey = read(tmp_path, COUNTED).survey
    assert set(write_survey(survey, tmp_path / "plain")) == set(COUNTED)
    paths = write_survey(survey, tmp_path / "marked", marked=True)
    assert set(paths) == {*COUNTED, "individuals", "encounters"}
    assert_same(survey, read_valid(Config(data=paths)).survey)


@pytest.mark.parametrize("text", ["occasion\n2\n", "occasion,pictures\n2,5\n"])
def test_totals_are_not_taken_for_single_records(tmp_path, text):
    with pytest.raises(InputError, match="There is no column for count"):
        read(tmp_path, unidentified=text)
