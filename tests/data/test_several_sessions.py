"""Reading the tables of several sessions."""

import json

import pytest
import shapely

from jscr.surveys import load_problem
from tests.support.field_files import TRAPS, beside, setting_in


def table(header, *lines):
    """Rows are parted by spaces."""
    return "\n".join([header, *(row for line in lines for row in line.split())])


def by_trap(header, **sessions):
    """A row for each of the four traps in each session."""
    lines = [
        f"{session},{trap},{row}"
        for session, rows in sessions.items()
        for trap, row in zip("ABCD", rows.split(), strict=True)
    ]
    return table(f"session,trap,{header}", *lines)


RECORDS = "session,individual,trap,occasion"
SEEN = table(RECORDS, "wet,a,A,1 wet,a,B,2 wet,b,C,3", "dry,a,A,1 dry,c,A,1 dry,c,B,2")
YEARS = SEEN.replace("wet", "2021").replace("dry", "2023")
SITES = table(
    "session,trap,x,y",
    "wet,A,500000,6000000 wet,B,500400,6000000 wet,C,500000,6000400",
    "dry,A,505000,6000000 dry,B,505400,6000000",
)
TREND = '[model]\ndensity = "~ year"'


@pytest.fixture
def read(folder):
    """Each session's problem, by its label."""
    return lambda toml="", **tables: load_problem(folder.config(toml, **tables)).sessions


def each(sessions, name):
    found = {label: getattr(one.survey, name) for label, one in sessions.items()}
    return {label: x.tolist() if hasattr(x, "tolist") else x for label, x in found.items()}


def test_each_session_has_its_own_traps_animals_effort_and_bound(read):
    effort = table(
        "session,trap,occasion,effort",
        *(f"wet,{trap},{at},{at}" for trap in "ABC" for at in (1, 2, 3)),
        "dry,A,1,5 dry,A,2,0 dry,B,1,7 dry,B,2,8",
    )
    sessions = "session,M\nwet,\ndry,70"
    found = read("[model]\nM = 50", traps=SITES, encounters=SEEN, effort=effort, sessions=sessions)
    assert [(label, one.M) for label, one in found.items()] == [("wet", 50), ("dry", 70)]
    assert each(found, "xy")["dry"] == [[505000, 6000000], [505400, 6000000]]
    assert each(found, "individuals") == {"wet": ("a", "b"), "dry": ("a", "c")}
    assert each(found, "effort") == {"wet": [[1, 2, 3]] * 3, "dry": [[5, 0], [7, 8]]}


def test_a_listed_session_may_have_no_records(folder):
    tables = {"encounters": SEEN, "sessions": "session,occasions\nwet,3\nlate,6\ndry,4"}
    found = folder.check(**tables)["by_session"]
    assert {label: (x["occasions"], x["records"]) for label, x in found.items()} == {
        "wet": (3, 3),
        "late": (6, 0),
        "dry": (4, 3),
    }
    assert folder.figures("occasions", "records", toml='session = "dry"', **tables) == (4, 3)
    assert "No table has a session" not in folder.refusal('session = "late"', **tables)


def test_a_table_without_sessions_gives_each_its_own_traps_and_occasions(read):
    effort = table("trap,o1,o2,o3", "A,1,2,3 B,4,5,6 C,7,8,9")
    sessions = "session,occasions\nwet,3\ndry,2"
    found = read(traps=SITES, encounters=SEEN, effort=effort, sessions=sessions)
    assert each(found, "effort") == {
        "wet": [[1, 2, 3], [4, 5, 6], [7, 8, 9]],
        "dry": [[1, 2], [4, 5]],
    }


def test_covariates_of_occasions_serve_a_shorter_session(read):
    tables = {"encounters": SEEN, "occasion_covariates": "occasion,rain\n1,0.5\n2,3\n3,1"}
    found = read(sessions="session,occasions\nwet,3\ndry,2", **tables)
    assert list(found["dry"].survey.occasion_covariates["rain"]) == [0.5, 3]


def test_a_record_beyond_the_sessions_occasions_is_refused(folder):
    effort = table("trap,o1,o2,o3", *(f"{trap},1,1,1" for trap in "ABCD"))
    sessions = "session,occasions\nwet,2\ndry,2"
    message = folder.refusal(encounters=SEEN, effort=effort, sessions=sessions)
    assert "encounters.csv, row 4" in message
    assert "effort.csv has 3" in folder.refusal("occasions = 2", encounters=SEEN, effort=effort)


def test_a_list_of_animals_without_sessions_gives_each_its_own(read):
    animals = "individual,sex\na,F\nb,M\nc,M"
    found = read('[model]\nsigma = "~ sex"', encounters=SEEN, individuals=animals)
    assert each(found, "individuals") == {"wet": ("a", "b"), "dry": ("a", "c")}
    assert list(found["dry"].survey.individual_covariates["sex"]) == ["F", "M"]


COUNTS = by_trap("o1,o2,o3", wet="1,0,2 0,0,1 3,0,0 0,1,0", dry="2,1, 0,0, 0,4, 1,0,")


def test_records_and_marked_animals_must_name_their_session(folder):
    unplaced = "individual,trap,occasion\na,A,1"
    assert "Add a session column" in folder.refusal(counts=COUNTS, encounters=unplaced)
    message = folder.refusal(counts=COUNTS, encounters=SEEN, individuals="individual\na\nb\nc")
    assert "for each session of its mark" in message


def test_a_wide_table_drops_the_columns_that_a_session_left_empty(read):
    found = read(counts=COUNTS)
    assert each(found, "occasions") == {"wet": ("1", "2", "3"), "dry": ("1", "2")}
    assert each(found, "counts")["dry"] == [[2, 1], [0, 0], [0, 4], [1, 0]]


@pytest.mark.parametrize(
    ("toml", "tables"),
    [("occasions = 3", {}), ("", {"sessions": "session,occasions\nwet,3\ndry,3"})],
)
def test_empty_columns_stay_where_the_occasions_are_given(read, toml, tables):
    assert each(read(toml, counts=COUNTS, **tables), "effort")["dry"] == [[1, 1, 0]] * 4


def test_a_wide_table_of_dates_gives_each_session_its_own(read):
    dates = "2021-05-01,2021-05-02,2023-05-01,2023-05-02"
    effort = by_trap(dates, wet="1,1,, " * 4, dry="0,0,1,2 " * 4)
    seen = table(RECORDS, "wet,a,A,2021-05-01 wet,a,B,2021-05-02 dry,a,A,2023-05-02")
    found = read(effort=effort, encounters=seen)
    assert each(found, "occasions") == {
        "wet": ("2021-05-01", "2021-05-02"),
        "dry": ("2023-05-01", "2023-05-02"),
    }
    assert found["dry"].survey.encounters.occasion.tolist() == [1]


def long_counts(more="", **days):
    lines = [f"{x},{trap},{day}" for x, own in days.items() for day in own for trap in "ABCD"]
    return table(f"session,trap,occasion,count{more}", *lines)


def test_a_day_above_12_in_one_session_gives_the_order_in_all(read):
    counts = long_counts(wet=["05/13/2021,1", "05/14/2021,0"], dry=["01/02/2023,1", "02/02/2023,0"])
    assert each(read(counts=counts), "occasions")["dry"] == ("2023-01-02", "2023-02-02")


def test_dates_that_fit_both_orders_take_one_in_all_sessions(read):
    wet, dry = ["05/01/2021,1,2", "05/09/2021,0,3"], ["01/02/2023,1,4", "02/02/2023,0,5"]
    assert each(read(counts=long_counts(",effort", wet=wet, dry=dry)), "occasions") == {
        "wet": ("2021-05-01", "2021-05-09"),
        "dry": ("2023-01-02", "2023-02-02"),
    }


def test_zeros_in_one_session_show_that_a_missing_row_is_no_effort(read):
    counts = long_counts(wet=["1,1", "2,0"], dry=["1,2", "2,1"]).removesuffix("\ndry,D,2,1")
    assert each(read(counts=counts), "effort")["dry"] == [[1, 1]] * 3 + [[1, 0]]


def test_counts_that_list_no_zeros_may_leave_out_a_session(read, folder):
    sessions = "session,occasions\nwet,2\ndry,3"
    found = read(counts="session,trap,occasion,count\nwet,A,1,2\nwet,B,2,1", sessions=sessions)
    assert each(found, "counts")["dry"] == [[0, 0, 0]] * 4
    message = folder.refusal(counts=long_counts(wet=["1,1", "2,0"]), sessions=sessions)
    assert "no rows of session dry, only of wet" in message


def test_counts_without_zeros_carry_the_effort_only_if_every_session_has_every_row(read, folder):
    counts = long_counts(",effort", wet=["1,1,2", "2,1,3"], dry=["1,2,4", "2,1,4"])
    assert each(read(counts=counts), "effort") == {"wet": [[2, 3]] * 4, "dry": [[4, 4]] * 4}
    assert "lists no zeros" in folder.refusal(counts=counts.removesuffix("\ndry,D,2,1,4"))


def traps_twice(heading, wet, dry):
    header, *lines = TRAPS.split()
    both = table(f"session,{header}", *(f"{x},{line}" for x in ("wet", "dry") for line in lines))
    return beside(both, heading, *wet, *dry)


@pytest.mark.parametrize(
    ("heading", "dry", "daily"),
    [("days", [8] * 4, [2] * 4), ("effort", [1, 1, 1, 0], [0.25, 0.25, 0.25, 0])],
)
def test_totals_of_effort_mean_the_same_in_every_session(read, heading, dry, daily):
    found = read("occasions = 4", traps=traps_twice(heading, [4] * 4, dry), encounters=SEEN)
    assert each(found, "effort") == {"wet": [[1] * 4] * 4, "dry": [[x] * 4 for x in daily]}


def test_a_column_is_of_one_kind_in_every_session(read):
    found = read(traps=traps_twice("lure", [1, 2, 1, 2], [1, 2, "2b", 1]), encounters=SEEN)
    assert list(found["wet"].survey.trap_covariates["lure"]) == ["1", "2", "1", "2"]
    traps = traps_twice("height", ['"1,250"'] * 4, ['"0,5"'] * 4)
    assert (
        list(read(traps=traps, encounters=SEEN)["wet"].survey.trap_covariates["height"])
        == [1.25] * 4
    )


def test_a_few_rows_of_one_session_are_not_taken_for_row_numbers(folder):
    lines = "wet,a,A,1,1,x wet,b,B,1,2,x wet,c,C,2,3,y wet,d,D,2,4,y dry,a,A,1,1,x dry,a,B,2,1,x"
    seen = table("session,ID,trap,occasion,n,beast", lines)
    assert folder.figures("individuals", "records", encounters=seen) == (5, 12)


def test_the_sessions_table_may_have_other_headings(folder):
    seen, sessions = YEARS.replace("session", "year"), "Year,No. of occasions\n2021,5\n2023,4"
    toml = '[model]\ndensity = "~ scale(year)"'
    problem = load_problem(folder.config(toml, encounters=seen, sessions=sessions))
    assert [len(one.survey.occasions) for one in problem.parts] == [5, 4]
    assert list(problem.sessions_table["Year"]) == [2021, 2023]
    assert "In encounters.csv, year is taken to be the session." in problem.notes


def test_the_year_in_which_a_trap_was_set_is_not_its_session(read):
    traps = beside(TRAPS, "installed", 2021, 2021, 2023, 2023)
    assert each(read(traps=traps, encounters=YEARS), "traps")["2021"] == tuple("ABCD")


def test_a_small_m_in_the_sessions_table_is_not_taken_for_the_bound(folder, read):
    tables = {"encounters": SEEN, "sessions": "session,m\nwet,2\ndry,2"}
    toml = setting_in(folder.refusal(**tables), "unused") + "\n[model]\nM = 40"
    assert [one.M for one in read(toml, **tables).values()] == [40, 40]


def test_days_in_the_sessions_table_are_questioned(folder):
    tables = {"encounters": SEEN, "sessions": "session,days\nwet,5\ndry,7"}
    toml = setting_in(folder.notes(**tables), "occasions")
    assert folder.figures("occasions", toml=toml, **tables) == (12,)


@pytest.mark.parametrize(
    ("sessions", "words"),
    [
        ("session\nwet\ndry\nWet", "Session Wet is also in row 2"),
        ("session\nwet\nlate", "session dry, which sessions.csv does not list"),
        ("session,occasions\nwet,3\ndry,2.5", "row 3: occasions is 2.5"),
        ("session,M\nwet,50\ndry,1", "sessions.csv, row 3: In session dry: M is 1"),
        ("rain,wind\n1,2\n3,4", "no column for session"),
        ("session,M\n", "There are no sessions"),
    ],
)
def test_a_faulty_sessions_table_is_refused(folder, sessions, words):
    assert words in folder.refusal(encounters=SEEN, sessions=sessions)


def test_traps_of_one_session_may_be_said_to_serve_all(folder):
    tables = {"traps": beside(TRAPS, "session", *["wet"] * 4), "encounters": SEEN}
    toml = setting_in(folder.refusal(**tables), "unused")
    assert folder.check(toml, **tables)["by_session"]["dry"]["traps"] == 4


def test_labels_that_may_be_slips_get_a_note(folder):
    assert folder.notes("occasions = 3", encounters=SEEN + "\nWET,b,A,1") == ""
    notes = folder.notes("occasions = 3", encounters=SEEN + "\nw-et,b,D,1")
    assert "Session w-et is named only once, in encounters.csv" in notes
    notes = folder.notes(
        "occasions = 3", encounters=SEEN.replace("wet", "s1").replace("dry", "s-1")
    )
    assert "different sessions: 's" in notes
    traps = SITES + "\nlate,A,500000,6000000\nlate,B,500400,6000000"
    notes = folder.notes("occasions = 3", traps=traps, encounters=SEEN)
    assert "Session late, which traps.csv names, has no record" in notes


def test_occasions_that_only_the_records_give_are_questioned(folder):
    assert "the occasions are 2 in dry, 3 in wet" in folder.notes(encounters=SEEN)
    running_on = table(RECORDS, "wet,a,A,1 wet,a,B,2 dry,a,A,3 dry,a,B,4")
    assert "dry has every occasion from 1" in folder.notes(encounters=running_on)
    message = folder.refusal(encounters=SEEN, sessions="session\nwet\ndry\nlate")
    assert "give each session's in the table [data] sessions" in message


def test_sessions_years_apart_cannot_share_their_dates(folder):
    dates = "2021-05-01,2021-05-02,2023-05-01,2023-05-02"
    effort = table(f"trap,{dates}", *(f"{trap},1,1,1,1" for trap in "ABCD"))
    seen = table(RECORDS, "wet,a,A,2021-05-01 wet,a,B,2021-05-02 dry,a,A,2023-05-02")
    assert "Give the effort with a session column" in folder.refusal(effort=effort, encounters=seen)


def test_a_formula_is_told_where_covariates_of_sessions_belong(folder):
    for toml in (TREND, '[model]\nlam0 = "~ year"'):
        assert "a column of the table [data] sessions" in folder.refusal(toml, encounters=SEEN)
    sessions = "session,year\nwet,0\ndry,1"
    message = folder.refusal(f'session = "wet"\n{TREND}', encounters=SEEN, sessions=sessions)
    assert "year belongs to the sessions, and only wet is fitted" in message
    seen = beside(SEEN, "lure", *"xxxyyy")
    assert "If it describes the sessions" in folder.notes(
        '[model]\nsigma = "~ lure"', encounters=seen
    )


WEST, EAST = (499000, 5999000, 501000, 6001000), (504000, 5999000, 507000, 6001000)


def outline(folder, *features):
    """The config's lines for a file of boxes, each with its session."""
    entries = [
        {
            "type": "Feature",
            "properties": {"Session": session},
            "geometry": shapely.geometry.mapping(shapely.box(*box)),
        }
        for session, box in features
    ]
    text = json.dumps({"type": "FeatureCollection", "features": entries})
    (folder.path / "space.geojson").write_text(text, encoding="utf-8")
    return 'units = "m"\noccasions = 3\n[space]\npolygon = "space.geojson"'


def test_a_polygon_with_a_session_is_of_that_one_alone(folder, read):
    tables, island = {"traps": SITES, "encounters": SEEN}, (502000, 5999000, 503000, 6000000)
    toml = outline(folder, ("wet", WEST), ("Dry", EAST), (None, island))
    areas = {label: one.space.area for label, one in read(toml, **tables).items()}
    assert areas == pytest.approx({"wet": 5e6, "dry": 7e6})
    assert "no polygon of session dry" in folder.refusal(outline(folder, ("wet", WEST)), **tables)


def test_a_picked_session_takes_its_own_polygon_if_the_sessions_are_listed(folder):
    tables = {"traps": SITES, "encounters": SEEN}
    toml = 'session = "wet"\n' + outline(folder, ("wet", WEST), ("dry", EAST))
    area, notes = folder.figures("area", "notes", toml=toml, **tables)
    assert (area, "and all are used" in " ".join(notes)) == (pytest.approx(10), True)
    listed = folder.check(toml, sessions="session\nwet\ndry", **tables)
    assert listed["area"] == pytest.approx(4)


def test_sites_that_share_one_polygon_get_a_note(folder):
    toml = outline(folder, (None, WEST), (None, EAST))
    assert "stand apart" in folder.notes(toml, traps=SITES, encounters=SEEN)
    assert "stand apart" not in folder.notes(toml, encounters=SEEN)
