"""Each column is read in a stated role, listed as unused, or refused with the deciding setting."""

import gzip
import json

import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from jscr.surveys import load_problem
from tests.support.field_files import ENCOUNTERS, TRAPS, beside, rows, setting_in

WIDE = rows("trap,o1,o2,o3", "1,0,2", "0,0,1", "0,3,0", "1,0,0")
TOTALS = rows("trap,count", 3, 1, 3, 1)
LONG = "trap,occasion,count\nA,1,2\nA,2,0\nB,1,0\nB,2,1\nC,1,3\nC,2,0\nD,1,0\nD,2,0"
USAGE = "1,1,0,0", "1,1,0,0", "0,0,1,1", "0,0,1,1"

# The tables, and their records, effort and occasions.
READ = {
    "totals": ({"counts": TOTALS}, (8, 4, 1)),
    "totals with their effort": ({"counts": beside(TOTALS, "effort", 30, 30, 14, 30)}, (8, 104, 1)),
    "totals with days": ({"counts": beside(TOTALS, "n_TrapDays", 30, 30, 14, 30)}, (8, 104, 1)),
    "totals under another name": (
        {"counts": rows("trap,Number of detections,Nights active", "3,9", "1,9", "3,4", "1,9")},
        (8, 31, 1),
    ),
    "totals with covariates": (
        {"counts": beside(TOTALS, "GroupAdults,Temperature", "1,12", "2,9", "1,14", "1,9")},
        (8, 4, 1),
    ),
    "totals with numbered covariates": (
        {"counts": beside(TOTALS, "ndvi250,ndvi500", "1,12", "2,9", "1,14", "1,9")},
        (8, 4, 1),
    ),
    "two tables of totals": (
        {"counts": TOTALS, "effort": rows("trap,effort", 30, 30, 28, 2)},
        (8, 90, 1),
    ),
    "totals with daily effort": (
        {"counts": TOTALS, "effort": rows("trap,1,2,3,4", *USAGE)},
        (8, 8, 1),
    ),
    "row totals": ({"counts": beside(WIDE, "Total count", 3, 1, 3, 1)}, (8, 12, 3)),
    "row totals under any name": ({"counts": beside(WIDE, "Gesamt", 3, 1, 3, 1)}, (8, 12, 3)),
    "a temperature beside occasions": (
        {"counts": beside(WIDE, "Temperature", 12, 9, 14, 9)},
        (8, 12, 3),
    ),
    "covariates of each occasion": (
        {"counts": beside(WIDE, "wind1,wind2,wind3", *["1,2,3"] * 4)},
        (8, 12, 3),
    ),
    "effort of each occasion": (
        {"counts": beside(WIDE, "effort1,effort2,effort3", *["1,2,3"] * 4)},
        (8, 24, 3),
    ),
    "a date beside occasions": ({"counts": beside(WIDE, "date", *["2024-05-01"] * 4)}, (8, 12, 3)),
    "yes and no beside occasions": (
        {"counts": beside(WIDE, "Baited", "yes", "no", "yes", "no")},
        (8, 12, 3),
    ),
    "innocent columns in the traps": (
        {
            "counts": WIDE,
            "traps": beside(TRAPS, "exposure,broken_canopy,dry days", *["N,1,3", "S,0,5"] * 2),
        },
        (8, 12, 3),
    ),
    "occasions in words": (
        {"counts": WIDE.replace("o1,o2,o3", "spring,summer,autumn")},
        (8, 12, 3),
    ),
    "effort in a long table": (
        {"counts": beside(LONG, "effort", 7, 7, 7, 7, 7, 3, 0, 0)},
        (6, 38, 2),
    ),
    "an innocent column in a long table": (
        {"counts": beside(LONG, "days since rain", 7, 7, 7, 7, 7, 3, 0, 0)},
        (6, 8, 2),
    ),
    "effort in the traps": (
        {"counts": TOTALS, "traps": beside(TRAPS, "effort", 30, 30, 28, 3)},
        (8, 91, 1),
    ),
    "total effort over several occasions": (
        {"counts": WIDE, "traps": beside(TRAPS, "days", 30, 30, 27, 3)},
        (8, 90, 3),
    ),
    "traps that are on or off": (
        {"counts": WIDE.replace("D,1", "D,0"), "traps": beside(TRAPS, "active", 1, 1, 1, 0)},
        (7, 9, 3),
    ),
    "the same days at every trap, which change only lam0's unit": (
        {"counts": WIDE, "traps": beside(TRAPS, "days", *[21] * 4)},
        (8, 12, 3),
    ),
    "day and night, and event numbers, in the encounters": (
        {
            "encounters": beside(
                ENCOUNTERS, "period,Events", "day,11", "night,12", "day,15", "night,16", "day,19"
            )
        },
        (5, 16, 4),
    ),
    "days and nights as occasions": (
        {"counts": rows("trap,Day 1,Night 1,Day 2,Night 2", *["0,1,0,1"] * 4)},
        (8, 16, 4),
    ),
    "usage in the traps": (
        {"encounters": ENCOUNTERS, "traps": beside(TRAPS, "1,2,3,4", *USAGE)},
        (5, 8, 4),
    ),
    "too few columns of 0 and 1 to be usage": (
        {"encounters": ENCOUNTERS, "traps": beside(TRAPS, "V1,V2", *["0,1", "1,0"] * 2)},
        (5, 16, 4),
    ),
    "numbered covariates in the traps": (
        {"encounters": ENCOUNTERS, "traps": beside(TRAPS, "X1,X2", *["0.3,1.7"] * 4)},
        (5, 16, 4),
    ),
    "SPACECAP's headings": (
        {
            "traps": beside(TRAPS, "1,2,3,4", *USAGE).replace("trap,x,y", "LOC_ID,X_COORD,Y_COORD"),
            "encounters": ENCOUNTERS.replace("individual,trap,occasion", "ANIMAL_ID,LOC_ID,SO"),
        },
        (5, 8, 4),
    ),
    "counts in the encounters under another name": (
        {"encounters": beside(ENCOUNTERS, "n_captures", 2, 1, 1, 3, 1)},
        (8, 16, 4),
    ),
}


@pytest.mark.parametrize("name", READ)
def test_a_column_of_plain_meaning_is_read_without_a_doubt(folder, name):
    tables, expected = READ[name]
    assert folder.figures("records", "effort", "occasions", "notes", **tables) == (*expected, [])


# The tables, the words of the refusal, those of the remedy to follow, and the records and effort.
REFUSED = {
    "an unknown number beside occasions": (
        {"counts": beside(WIDE, "Batteries", 4, 8, 4, 4)},
        "whether Batteries is an occasion",
        "unused",
        (8, 12),
    ),
    "two series": (
        {"counts": beside(WIDE, "fox1,fox2,fox3", *["1,2,3"] * 4)},
        "2 series of columns",
        '["o1"',
        (8, 12),
    ),
    "two species and their days": (
        {"counts": rows("trap,Deer,Fox,Days", "3,1,9", "1,1,9", "3,0,4", "1,0,9")},
        "Deer, Fox",
        'count = "Deer"',
        (8, 31),
    ),
    "days and counts in another language": (
        {"counts": rows("trap,Anzahl,Tage", "3,30", "1,30", "3,14", "1,30")},
        "whether these are occasions: Anzahl, Tage",
        'count = "Anzahl"',
        (8, 4),
    ),
    "totals with their own dates": (
        {"counts": beside(TOTALS, "Start,End", *["1/5/2024,31/5/2024"] * 3, "1/5/2024,19/5/2024")},
        "out for 18 to 30 days",
        "unused",
        (8, 4),
    ),
    "a count that is not the sum": (
        {"counts": beside(WIDE, "count", 1, 1, 1, 1)},
        "whether count is an occasion",
        "unused",
        (8, 12),
    ),
    "a status": (
        {"counts": beside(LONG, "Status", *["ok"] * 6, "stolen", "stolen")},
        "Status looks like an outage",
        "unused",
        (6, 8),
    ),
    "yes and no as the animal": (
        {"encounters": beside(ENCOUNTERS, "Collar", *["yes"] * 5).replace("individual", "Tiger")},
        "Collar is yes",
        "Tiger",
        (5, 16),
    ),
    "an effort of unsure meaning": (
        {"counts": beside(TOTALS, "Duration", 9, 9, 4, 9)},
        "Duration looks like an effort",
        "effort =",
        (8, 31),
    ),
    "an outage": (
        {"counts": beside(LONG, "camera_failed", 0, 0, 0, 0, 0, 0, 1, 1)},
        "camera_failed looks like an outage",
        "unused",
        (6, 8),
    ),
    "effort where there were records only": (
        {"counts": "trap,occasion,count,days\nA,1,2,7\nB,2,1,3\n"},
        "lists no zeros, so days gives no effort",
        "unused",
        (3, 8),
    ),
    "usage run together": (
        {"counts": WIDE, "traps": beside(TRAPS, "usage", 111, 111, "011", 111)},
        "a 0 or 1 for each occasion",
        "effort =",
        (8, 344),
    ),
    "totals from uneven deployments": (
        {
            "counts": TOTALS,
            "traps": beside(
                TRAPS, "Date_in,Date_out", *["2024-05-01,2024-05-31"] * 3, "2024-05-01,2024-05-09"
            ),
        },
        "out for 8 to 30 days",
        "unused",
        (8, 4),
    ),
    "the row number as the animal": (
        {"encounters": beside(ENCOUNTERS, "ID", 1, 2, 3, 4, 5).replace("individual", "Tiger")},
        "could be in Tiger",
        "Tiger",
        (5, 16),
    ),
    "the row number as the count": (
        {"encounters": beside(ENCOUNTERS, "n", 1, 2, 3, 4, 5)},
        "n numbers the rows",
        "unused",
        (5, 16),
    ),
    "each animal's total as the count": (
        {"encounters": beside(ENCOUNTERS, "captures", 2, 2, 2, 2, 1)},
        "each animal's number of rows",
        "unused",
        (5, 16),
    ),
    "a count of unsure meaning": (
        {"encounters": beside(ENCOUNTERS, "Freq", 2, 1, 1, 3, 1)},
        "Freq may be a count",
        "count =",
        (8, 16),
    ),
    "rows of animals that were not seen": (
        {"encounters": beside(ENCOUNTERS, "detected", 1, 1, 0, 1, 0)},
        "detected may be a count",
        "count =",
        (3, 16),
    ),
    "the species as the animal": (
        {"encounters": beside(ENCOUNTERS, "Animal", *["lynx"] * 5).replace("individual", "ID")},
        "ID tells more animals apart",
        'individual = "ID"',
        (5, 16),
    ),
    "one species and an effort of unsure meaning": (
        {"counts": rows("trap,Badgers,CTN", "3,9", "1,9", "3,4", "1,9")},
        "CTN looks like an effort",
        "effort =",
        (8, 31),
    ),
    "visits that were not made": (
        {"counts": beside(LONG, "surveyed", 1, 1, 1, 1, 1, 1, 0, 0)},
        "surveyed looks like an effort",
        "effort =",
        (6, 6),
    ),
    "two species": (
        {"encounters": beside(ENCOUNTERS, "Species", *["lynx"] * 4, "fox")},
        "fox, lynx",
        "unused",
        (5, 16),
    ),
    "a prefixed trap column": (
        {"counts": WIDE, "traps": TRAPS.replace("trap", "grid_trapID")},
        "no column for trap",
        "grid_trapID",
        (8, 12),
    ),
    "the wrong column of names": (
        {"counts": WIDE, "traps": beside(TRAPS, "ID", 1, 2, 3, 4).replace("trap", "Kamera")},
        "None of its traps",
        "Kamera",
        (8, 12),
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_column_in_doubt_is_refused_and_the_remedy_works(folder, name):
    tables, problem, remedy, expected = REFUSED[name]
    message = folder.refusal(**tables)
    assert problem in message
    assert (
        folder.figures("records", "effort", toml=setting_in(message, remedy), **tables) == expected
    )


@pytest.mark.parametrize(
    ("tables", "note"),
    [
        ({"counts": WIDE.replace("o1,o2,o3", "Deer,Fox,Boar")}, "Fox, Boar are taken to be occ"),
        ({"counts": WIDE.replace("o1,o2,o3", "2019,2020,2021")}, "several years"),
        ({"counts": WIDE.replace("o1,o2,o3", "Deer23,Fox23,Boar23")}, "Boar23 are taken to be"),
        ({"counts": beside(WIDE, "status", "ok", "ok", "stolen", "ok")}, "says 'stolen'"),
        ({"counts": rows("trap,Events,Individuals", *["1,3"] * 4)}, "Events, and not Individuals"),
        (
            {"encounters": ENCOUNTERS, "traps": beside(TRAPS, "X1,X2,X3,X4", *USAGE)},
            "X4 are taken to say when each trap worked",
        ),
        (
            {"encounters": ENCOUNTERS, "traps": beside(TRAPS, "Tag1,Tag2,Tag3,Tag4", *USAGE)},
            "If they say when each trap worked",
        ),
        ({"counts": WIDE.replace("A,1", "A,999")}, "a count of 999"),
        ({"counts": beside(LONG, "notes", *[""] * 7, "card failed")}, "says 'card failed'"),
        ({"encounters": ENCOUNTERS, "individuals": "ID\n1\n2"}, "No animal of individuals.csv"),
        ({"counts": WIDE.replace("o3", "o4")}, "gaps: there is no 3"),
        (
            {"encounters": beside(ENCOUNTERS, "killed", 0, 1, 0, 0, 0)},
            "killed in encounters.csv is not",
        ),
        (
            {"encounters": ENCOUNTERS, "individuals": "individual,died\na,1\n"},
            "died in individuals.csv is not taken for a loss",
        ),
        ({"encounters": beside(ENCOUNTERS, "Group size", 1, 3, 1, 1, 1)}, "Group size"),
        ({"encounters": ENCOUNTERS.replace(",4", ",140")}, "no record on occasions 4 to 139"),
        ({"encounters": ENCOUNTERS.replace("a,B", "F-01,B").replace("c,", "f1,")}, "F-01, f1"),
        ({"encounters": ENCOUNTERS.replace("c,", "b?,")}, "surely identified: b?"),
        (
            {"encounters": ENCOUNTERS, "telemetry": "individual,x,y\nGPS7,500100,6000100\n"},
            "No animal of telemetry.csv has a record in encounters.csv: GPS7",
        ),
        (
            {
                "counts": beside(TOTALS, "days", 30, 30, 14, 30),
                "effort": rows("trap,effort", 30, 30, 30, 30),
            },
            "counts.csv has another in days",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_legal_but_unlikely_gets_a_note(folder, tables, note):
    assert note in folder.notes(**tables)


@pytest.mark.parametrize("name", ["UNID", "Unknown male", "no_ID", "NONE", "??"])
def test_a_placeholder_is_no_animal(folder, name):
    assert f"is {name!r}, which" in folder.refusal(encounters=ENCOUNTERS.replace("c,", f"{name},"))


@pytest.mark.parametrize("typo", ["about 2", "#REF!"])
def test_a_mistyped_occasion_does_not_become_one(folder, typo):
    assert "row 9: " in folder.refusal(counts=LONG.replace("D,2", f"D,{typo}"))


def test_numbered_occasions_that_sparse_counts_skip_had_no_record(folder):
    found = folder.check(counts="trap,occasion,count\nA,1,2\nB,4,1\nC,7,1\nA,10,2\n")
    assert (found["records"], found["effort"], found["occasions"]) == (6, 40, 10)
    assert "gaps" in found["notes"][0]
    dated = "trap,date,count\nA,2024-05-30,2\nB,2024-05-31,1\nC,2024-06-03,1\n"
    assert folder.figures("occasions", counts=dated) == (5,)
    assert "only those that it names" in folder.notes(counts=dated.replace("06-03", "08-03"))
    weekly = "trap,occasion,count\nA,7,2\nB,14,1\nC,21,1\n"
    assert folder.figures("occasions", counts=weekly) == (3,)


@pytest.mark.parametrize("model", ['observation = "binary"', 'lam0 = "~ occasion"'])
def test_a_total_effort_is_not_shared_out_where_that_would_be_an_approximation(folder, model):
    tables = {"counts": WIDE, "traps": beside(TRAPS, "days", 30, 30, 27, 3)}
    message = folder.refusal(f"[model]\n{model}", **tables)
    assert "only each trap's total" in message
    toml = f"{setting_in(message, 'unused')}\n[model]\n{model}"
    assert folder.figures("effort", toml=toml, **tables) == (12,)


def test_a_column_that_a_formula_names_stays_a_covariate(folder):
    traps = beside(TRAPS, "effort,session", "30,a", "30,a", "28,b", "3,b")
    found = folder.check('[model]\nlam0 = "~ effort + session"', counts=TOTALS, traps=traps)
    assert found["effort"] == 4
    assert list(found["columns"]["traps"].values())[3:] == ["covariate"] * 2
    assert [note.split(",")[0] for note in found["notes"]] == [
        "A formula names session",
        "A formula names effort",
    ]


def test_sex_may_be_in_the_encounters(folder):
    toml, encounters = (
        '[model]\nsigma = "~ sex"',
        beside(ENCOUNTERS, "Sex", "F", "", "?", "M", "NA"),
    )
    problem = load_problem(folder.config(toml, encounters=encounters))
    assert problem.classes.possible.tolist() == [[True, False], [False, True], [True, True]]
    message = folder.refusal(toml, encounters=encounters.replace("2,", "2,M"))
    assert "row 3: The Sex of 'a' is 'M' here, and 'F' in row 2" in message


def test_r_row_numbers_give_one_fault_whose_remedy_is_the_order(folder):
    counts = '"",o1,o2\n"1",0,1\n"2",2,0\n"3",0,0\n"4",1,0\n'
    assert folder.refusal(counts=counts).count('match = "order"') == 1
    assert folder.figures("records", toml='match = "order"', counts=counts) == (4,)


def test_a_sheet_and_columns_are_named_in_the_config_or_by_a_setting(folder):
    book = openpyxl.Workbook()
    for title, number in (("Badgers", 2), ("Foxes", 5)):
        sheet = book.create_sheet(title)
        for row in [("grid_trapID", "Group size"), *((trap, number) for trap in "ABCD")]:
            sheet.append(row)
    book.save(folder.path / "survey.xlsx")
    assert "sheet =" in folder.refusal('counts = "survey.xlsx"')
    columns = 'columns = { trap = "grid_trapID", count = "group size" }'
    entry = f'counts = {{ file = "survey.xlsx", sheet = "Badgers", {columns} }}'
    assert folder.figures("records", toml=entry) == (8,)
    assert "Use one of: Sheet, Badgers, Foxes" in folder.refusal(entry.replace("Badgers", "Deer"))
    assert "no column 'size'" in folder.refusal(entry.replace("group size", "size"))
    assert "Did you mean count?" in folder.refusal(entry.replace(" count =", " cuont ="))
    settings = ["data.counts.sheet=Foxes", f"data.counts.{columns}"]
    config = folder.config('counts = "survey.xlsx"')
    assert jscr.check(config, settings=settings, as_dict=True)["records"] == 20


def test_a_dataframe_may_have_its_columns_named_and_a_file_may_be_gzipped(tmp_path):
    (tmp_path / "traps.csv.gz").write_bytes(gzip.compress(TRAPS.encode()))
    frame = pd.DataFrame({"where": list("ABCD"), "Deer": [1, 0, 2, 0], "Fox": 7})
    counts = {"file": frame, "columns": {"trap": "where", "count": "Deer"}}
    config = jscr.Config(data={"traps": tmp_path / "traps.csv.gz", "counts": counts})
    found = jscr.check(config, as_dict=True)
    assert found["records"] == 3
    assert found["columns"]["counts"] == {"where": "trap", "Deer": "count", "Fox": None}


def test_the_command_prints_one_object(folder):
    config = folder.config(
        'units = "m"\n[space]\nbuffer = 800',
        traps=beside(TRAPS, "trail", 0, 1, 1, 0),
        counts=beside(WIDE, "Total", 3, 1, 3, 1),
    )
    outcome = CliRunner().invoke(app, ["check", str(config), "--json"])
    occasions = dict.fromkeys(("o1", "o2", "o3"), "occasion")
    assert json.loads(outcome.stdout) == {
        "traps": 4,
        "occasions": 3,
        "sessions": 1,
        "individuals": 0,
        "records": 8,
        "effort": 12,
        "first_occasion": "1",
        "area": 4,
        "columns": {
            "traps": {"trap": "trap", "x": "x", "y": "y", "trail": "covariate"},
            "counts": {"trap": "trap", **occasions, "Total": None},
        },
        "notes": [],
    }
    assert "occasion: o1, o2, o3; unused: Total" in jscr.check(config)
