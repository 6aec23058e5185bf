"""secr's files with several sessions."""

import pytest
from typer.testing import CliRunner

from jscr.cli.application import app
from tests.support.camera_files import Import, refusal_of, write, write_workbook

TRAPS = "A 0 0\nB 50 0\nC 100 0\n"
MOVED = "A 0 30\nD 50 30\n"
CAPTURES = "10 a 1 A\n10 a -3 A\n9 a 1 A\n9 b 2 A\n9 b 2 A\n"


def secr(folder, captures=CAPTURES, files=None, run=Import, **options):
    write(folder, capt_txt=captures, **(files or {"trap_txt": TRAPS}))
    return run(folder, "secr", folder, **options)


def square(left):
    return "".join(f"P {left + x} {y}\n" for x, y in ((0, 0), (100, 0), (100, 100), (0, 100)))


def mask(spacing, rows):
    return "".join(f"{spacing * i} {spacing * j}\n" for i in range(-2, 8) for j in range(-2, rows))


def test_each_session_is_read_as_it_is_alone(tmp_path):
    got = secr(tmp_path)
    assert got.table("sessions").to_dict("list") == {"session": ["9", "10"]}
    assert all(got.session(label) == secr(tmp_path, session=label) for label in ("9", "10"))
    assert got.table("encounters")["died"].tolist() == [0, 0, 0, 1]
    assert got.config["model"]["observation"] == "poisson"  # for the repeat in one session
    assert "the last capture: 2 in 9, 3 in 10" in got.to_check


def test_years_are_a_covariate_and_an_empty_session_is_kept(tmp_path):
    got = secr(tmp_path, "2008 a 1 A\n2005 a 2 B\n2006 NONE 4 0\n", occasions={2008: 3})
    sessions = {"session": ["2005", "2006", "2008"], "year": [0, 1, 3]}
    assert got.table("sessions").to_dict("list") == sessions
    assert got.session_totals == [("2005", 1, 6), ("2006", 0, 12), ("2008", 1, 9)]


def test_the_trap_files_of_write_capthist(tmp_path):
    files = {
        "mousetrap9_txt": "# Detector x y Usage / soil\nA 0 0 11 /sand\nB 50 0 10 /clay\n",
        "mousetrap10_txt": "A 0 30 1111 /peat\nD 50 30 0011 /sand\n",
    }
    got = secr(tmp_path, files=files)
    assert got.table("traps")["soil"].tolist() == ["sand", "clay", "peat", "sand"]
    assert got.session("10").effort == {"A": [1, 1, 1, 1], "D": [0, 0, 1, 1]}
    assert got.session("9") == secr(tmp_path, files=files, session=9)


def test_one_sessions_trap_file_does_not_serve_all_in_silence(tmp_path):
    assert "trap9.txt is named after one" in secr(tmp_path, files={"trap9_txt": TRAPS}).to_check


def test_a_workbook_with_a_sheet_of_traps_for_each_session(tmp_path):
    sheets = {"captures": CAPTURES, "traps 10": MOVED, "traps 9": TRAPS}
    cells = {title: rows.replace(" ", ",") for title, rows in sheets.items()}
    got = Import(tmp_path, "secr", write_workbook(tmp_path / "mice.xlsx", **cells))
    assert got.table("traps")["trap"].tolist() == list("ABCAD")


def test_a_trap_file_with_a_session_column(tmp_path):
    traps = "Session,Detector,x,y\n9,A,0,0\n9,B,50,0\n10,A,0,30\n10,D,50,30\n"
    got = secr(tmp_path, files={"trap_csv": traps})
    assert got.session("10").survey.traps == ("A", "D")
    assert got.session("10") == secr(tmp_path, files={"trap_csv": traps}, session=10)


@pytest.mark.parametrize(
    "given",
    [
        "--traps old.txt --traps new.txt --occasions 4,5",
        "--traps 10=new.txt --traps 9=old.txt --occasions 4 --occasions 10=5",
    ],
    ids=["in order", "by name"],
)
def test_the_command_takes_a_value_for_each_session(tmp_path, monkeypatch, given):
    monkeypatch.chdir(write(tmp_path, capt_txt=CAPTURES, old_txt=TRAPS, new_txt=MOVED))
    done = CliRunner().invoke(app, ["import", "secr", "capt.txt", "--out", "out", *given.split()])
    assert "Session 9: 3 detectors, on occasions 1 to 4." in done.output
    assert "Session 10: 2 detectors, on occasions 1 to 5." in done.output


def test_sightings_go_by_their_labels(tmp_path):
    files = {"trap_txt": "A 0 0\nB 50 0\n", "Tu_txt": "S1 0 1\nS1 0 2\nS2 0 3 0\nS2 0 0 4\n"}
    got = secr(tmp_path, "1 a 1 A\n1 a 2 B\n2 a 1 A\n2 b 1 B\n", files)
    first, second = got.session("1"), got.session("2")
    assert (first.counts, second.counts) == ({"A": [1], "B": [2]}, {"A": [3, 0], "B": [0, 4]})
    assert (first.survey.individuals, second.survey.individuals) == (("a",), ("a", "b"))


def test_each_session_has_its_own_polygons(tmp_path):
    files = {"trap1_txt": square(0), "trap2_txt": square(200)}
    got = secr(tmp_path, "1 a 1 20 5\n1 a 2 30 5\n2 a 1 250 5\n", files, detector="polygon")
    assert [got.session(label).survey.areas[0].bounds[0] for label in "12"] == [0, 200]


def test_masks_are_shared_or_of_one_spacing(tmp_path):
    write(tmp_path, a_txt=mask(20, 3), b_txt=mask(20, 4), c_txt=mask(25, 4))
    assert "session" not in secr(tmp_path, mask=tmp_path / "a.txt").table("pixels")
    got = secr(tmp_path, mask=[tmp_path / "a.txt", tmp_path / "b.txt"])
    assert [len(got.session(x).problem.space.middles) for x in ("9", "10")] == [50, 60]
    refused = secr(tmp_path, mask=[tmp_path / "a.txt", tmp_path / "c.txt"], run=refusal_of)
    assert "20 in a.txt, 25 in c.txt" in refused


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"files": {"trapa_txt": TRAPS, "trapb_txt": MOVED}}, "--traps SESSION=FILE"),
        ({"traps": ["trap10.txt", "trap9.txt"]}, "do not follow the order of the sessions, 9, 10"),
        ({"traps": {9: "trap.txt"}}, "There is none for session 10"),
        ({"occasions": [3, 3, 3]}, "3 values, for the sessions 9, 10"),
        ({"occasions": "11=3"}, "no session '11'"),
        ({"occasions": 2}, "Session 10: It is 2, and the files have 3"),
        ({"captures": "a x 1 A\nA y 1 B\n"}, "'a' and 'A' would be taken for one"),
        ({"files": {"trap_txt": TRAPS, "Tu_txt": "S9 1 1\n" * 3}}, "0 rows for session 10"),
    ],
)
def test_refusals(tmp_path, change, message):
    assert message in secr(tmp_path, run=refusal_of, **change)
