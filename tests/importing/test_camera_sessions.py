"""Camera surveys with several sessions: named in a column, or given as dates."""

import pytest
from typer.testing import CliRunner

from jscr.cli.application import app
from tests.support.camera_files import Import, refusal_of, write

STATIONS = """Station,utm_x,utm_y,Setup_date,Retrieval_date,session
S1,526000,5604000,2024-05-01,2024-05-21,first
S2,527000,5604000,2024-05-01,2024-05-21,first
S1,526000,5604000,2025-05-06,2025-05-16,second
S3,526000,5605000,2025-05-06,2025-05-16,second
"""
RECORDS = """Station,Species,DateTimeOriginal,Individual
S1,Deer,2024-05-03 01:00:00,a
S2,Deer,2024-05-10 23:50:00,b
S2,Deer,2024-05-11 00:10:00,b
S1,Deer,2025-05-06 09:00:00,a
S2,Deer,2025-05-08 02:00:00,b
"""
UNLABELLED = "".join(row.rpartition(",")[0] + "\n" for row in STATIONS.splitlines())


def camtrapr(folder, records=RECORDS, stations=UNLABELLED, run=Import, **options):
    write(folder, records_csv=records, stations_csv=stations)
    return run(folder, "camtrapr", folder / "records.csv", traps=folder / "stations.csv", **options)


def labelled(*sessions):
    rows = zip(RECORDS.splitlines(), ("Session", *sessions), strict=True)
    return "".join(f"{row},{session}\n" for row, session in rows)


def totals(got):
    return {label: got.session(label).totals for label in got.table("sessions")["session"]}


def test_stations_have_a_row_for_each_session(tmp_path):
    moved = STATIONS.replace("S1,526000,5604000,2025", "S1,526400,5604000,2025")
    got = camtrapr(tmp_path, stations=moved)
    assert got.table("sessions").to_numpy().tolist() == [["first", 0], ["second", 1]]
    assert totals(got) == {"first": (3, 40), "second": (1, 20)}
    assert got.session("second") == camtrapr(tmp_path, stations=moved, session="second")
    assert "row 6" in got.left_out  # S2 was not set in the second


def test_a_station_in_two_sessions_at_once_needs_the_records_to_say_which(tmp_path):
    stations = STATIONS.replace("2025", "2024")
    records = RECORDS.replace("05-03", "05-07")
    assert "row 2: S1 was set in more than one" in camtrapr(tmp_path, records, stations, refusal_of)
    records = labelled(*["first"] * 3, *["second"] * 2).replace("05-03", "05-07")
    assert camtrapr(tmp_path, records, stations).session("first").totals == (3, 40)


def test_sessions_that_only_the_records_name(tmp_path):
    got = camtrapr(tmp_path, labelled(1, 2, 3, 4, 4))
    assert (
        "1=2024-05-01/2024-05-06, 2=2024-05-07/2024-05-10, 3=2024-05-11/2024-05-21" in got.to_check
    )
    assert totals(got) == {"1": (1, 11), "2": (1, 8), "3": (1, 21), "4": (1, 20)}
    assert "overlap in time" in camtrapr(tmp_path, labelled(1, 2, 1, 2, 2), run=refusal_of)


def test_ranges_have_their_own_occasions_traps_and_visits(tmp_path):
    dates = {"late": "2024-05-11/2024-05-14", "early": ("2024-05-04", "2024-05-10")}
    options = {"occasion_days": 3, "independence_minutes": 60}
    got = camtrapr(tmp_path, session_dates=dates, **options)
    assert list(totals(got).items()) == [("early", (1, 14)), ("late", (1, 8))]
    assert got.session("late").effort == {"S1": [3, 1], "S2": [3, 1]}
    assert got.session("late").encounters.to_numpy().tolist() == [["b", "S2", "1", 1]]
    assert got.table("sessions")["year"].tolist() == [0, 0.02]
    assert "2 events: outside the dates of every session" in got.left_out
    assert "working in no session (S3)" in got.left_out


@pytest.mark.parametrize(
    ("by", "labels"), [("year", ["2024", "2025"]), ("season", ["2024-05", "2025-05"])]
)
def test_sessions_by_the_calendar(tmp_path, by, labels):
    got = camtrapr(tmp_path, session_by=by, marks="none")
    assert totals(got) == dict(zip(labels, [(3, 40), (1, 20)], strict=True))
    starts = got.table("occasion_covariates").groupby("session")["start"].first()
    assert starts.tolist() == ["2024-05-01", "2025-05-06"]


def test_a_survey_that_the_new_year_cuts_gets_a_note(tmp_path):
    stations = UNLABELLED.replace("2024-05-21", "2025-01-11")
    assert "when 2025 began" in camtrapr(tmp_path, stations=stations, session_by="year").to_check


def test_sites_are_crossed_with_years_and_may_have_no_record(tmp_path):
    stations = STATIONS.replace("second", "first").replace("05-21,first\nS1", "05-21,east\nS1")
    got = camtrapr(
        tmp_path, RECORDS.replace("S2,Deer", "S2,Fox"), stations, species="Deer", session_by="year"
    )
    assert got.session_totals == [
        ("first 2024", 1, 20),
        ("east 2024", 0, 20),
        ("first 2025", 1, 20),
    ]


def test_marks_are_chosen_for_all_sessions_together(tmp_path):
    records = RECORDS.replace("09:00:00,a", "09:00:00,")
    assert "--marks" in camtrapr(tmp_path, records, STATIONS, refusal_of)
    got = camtrapr(tmp_path, records, STATIONS, marks="known")
    assert got.table("individuals").to_numpy().tolist() == [["first", "a"], ["first", "b"]]
    assert totals(got) == {"first": (3, 40), "second": (1, 20)}


def test_the_command_names_the_sessions(tmp_path):
    write(tmp_path, records_csv=RECORDS, stations_csv=UNLABELLED)
    dates = ["--session-dates=a=2024-05-01/2024-05-31", "--session-dates=2025-05-01/2025-05-31"]
    given = [
        str(tmp_path),
        "--out",
        str(tmp_path / "out"),
        "--traps",
        str(tmp_path / "stations.csv"),
    ]
    said = CliRunner().invoke(app, ["import", "camtrapr", *given, *dates]).output
    assert "2 sessions, each a closed population of its own: a, 2025-05-01." in said
    headings = ["Imported", "Left out", "To check", "Wrote"]
    assert sorted(headings, key=said.index) == headings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"session_dates": ["a=2024-05-01/2024-05-09", "b=2024-05-09/2024-05-20"]}, "a and b over"),
        ({"session_dates": ["a=2024-05-01/2024-05-09", "A=2024-05-10/2024-05-20"]}, "for one"),
        ({"session_dates": "a=2024-05-09/2024-05-01"}, "ends before it starts"),
        ({"session_dates": "a=May"}, "Give a name and two days"),
        ({"session_dates": "a=2023-05-01/2023-05-09"}, "No camera was working in a="),
        ({"session_dates": "a=2024-05-01/2024-05-09", "end": "2024-05-05"}, "--end is given too"),
        ({"stations": STATIONS.replace("first", "", 1)}, "row 2: session is missing"),
    ],
)
def test_refusals(tmp_path, change, message):
    assert message in camtrapr(tmp_path, run=refusal_of, **change)
