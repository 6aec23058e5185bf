"""One session at a time, and occasions that are dates."""

import pandas as pd
import pytest

from jscr.surveys import load_problem
from tests.support.field_files import ENCOUNTERS, TRAPS, beside, rows, setting_in


@pytest.mark.parametrize("heading", ["session", "Session ID"])
def test_several_sessions_are_fitted_unless_one_is_picked(folder, heading):
    encounters = beside(ENCOUNTERS, heading, 2022, 2023, 2022, 2023, 2022)
    assert folder.figures("sessions", "records", encounters=encounters) == (2, 5)
    picked = folder.check("session = 2022", encounters=encounters)
    assert (picked["sessions"], picked["records"]) == (1, 3)
    assert picked["columns"]["encounters"][heading] == "session"


@pytest.mark.parametrize("heading", ["Year", "survey", "Año"])
def test_what_may_be_sessions_is_refused_until_the_config_says(folder, heading):
    encounters = beside(ENCOUNTERS, heading, 2022, 2023, 2022, 2023, 2022)
    message = folder.refusal(encounters=encounters)
    assert '[data] session = "2022"' in message
    picked = folder.check("session = 2022", encounters=encounters)
    assert (picked["records"], picked["columns"]["encounters"][heading]) == (3, "session")
    for setting, sessions in (("unused", 1), ("columns", 2)):
        toml = setting_in(message, setting)
        assert folder.figures("sessions", "records", toml=toml, encounters=encounters) == (
            sessions,
            5,
        )


def test_a_session_takes_its_own_traps_and_must_be_in_every_table_of_records(folder):
    both = beside(TRAPS, "session", *"xxxx") + "\nA,0,0,y\nE,100,0,y"
    encounters = beside(ENCOUNTERS, "session", *"xxxxx") + "\na,E,1,y"
    assert folder.figures(
        "traps", "records", toml='session = "y"', traps=both, encounters=encounters
    ) == (2, 1)
    assert "Add a session column" in folder.refusal(
        'session = "x"', traps=both, encounters=ENCOUNTERS
    )
    assert "one of: x, y" in folder.refusal('session = "z"', traps=both, encounters=encounters)
    assert "no table has sessions" in folder.notes('session = "x"', encounters=ENCOUNTERS)


def test_a_session_is_picked_however_its_rows_spell_it(folder):
    encounters = beside(ENCOUNTERS, "session", "2022.0", 2022, 2023, "02022", 2023)
    assert folder.figures("records", toml="session = 2022", encounters=encounters) == (3,)


def test_years_in_a_wide_table_are_sessions(folder):
    counts = rows("trap,Year,o1,o2", *["2022,1,0"] * 4) + "\n" + rows("", *["2023,1,1"] * 4)
    assert '[data] session = "2022"' in folder.refusal(counts=counts)
    assert folder.figures("records", "occasions", toml="session = 2023", counts=counts) == (8, 2)


def test_one_survey_may_span_the_new_year(folder):
    found = folder.check(encounters=beside(ENCOUNTERS, "year", 2022, 2022, 2022, 2023, 2023))
    assert found["records"] == 5
    assert "taken to be one survey" in found["notes"][0]


def test_an_unused_date_can_show_that_years_are_laid_over_one_another(folder):
    def dated(*years):
        return beside(ENCOUNTERS, "when", *(f"{year}-05-1{day}" for day, year in enumerate(years)))

    assert folder.notes(encounters=dated(*[2022] * 5)) == ""
    assert "break of over 180" in folder.refusal(encounters=dated(2022, 2023, 2022, 2023, 2022))


def effort_from(first, days, style):
    dates = pd.date_range(first, periods=days).strftime(style)
    return rows(",".join(["trap", *dates]), *[",".join(["1"] * days)] * 4)


def dates_read(folder, effort, *occasions, toml=""):
    lines = [f"a,{trap},{occasion}" for trap, occasion in zip("ABCD", occasions, strict=False)]
    encounters = "\n".join(["individual,trap,occasion", *lines])
    problem = load_problem(folder.config(toml, effort=effort, encounters=encounters))
    survey = problem.survey
    return [survey.occasions[at] for at in survey.encounters.occasion], " ".join(problem.notes)


@pytest.mark.parametrize(
    "style", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "X%Y.%m.%d", "%d %b %Y", "%Y%m%d", "day_%Y_%m_%d"]
)
@pytest.mark.parametrize(
    "written",
    [
        ("11/10/2023", "27/10/2023"),
        ("10/11/2023", "10/27/2023"),
        ("2023-10-11 23:10", "2023-10-27 01:00"),
    ],
)
def test_each_file_has_its_own_way_of_writing_dates(folder, style, written):
    found = dates_read(folder, effort_from("2023-10-11", 31, style), *written)
    assert found == (["2023-10-11", "2023-10-27"], "")


def test_dates_that_fit_both_orders_are_questioned(folder):
    effort, written = effort_from("2023-10-11", 31, "%Y-%m-%d"), ("11/10/2023", "11/10/2023")
    encounters = "individual,trap,date\na,A,11/10/2023\na,B,11/10/2023"
    assert "date_order" in folder.refusal(effort=effort, encounters=encounters)
    assert dates_read(folder, effort, *written, toml='date_order = "mdy"')[0][0] == "2023-11-10"
    dates, notes = dates_read(folder, effort_from("2024-03-01", 5, "%d/%m/%Y"), *["02/03/2024"] * 2)
    assert (dates[0], "day first" in notes) == ("2024-03-02", True)
    american = effort_from("2023-10-11", 31, "%m/%d/%Y")
    assert "read month first" in dates_read(folder, american, *written)[1]
    mixed = "individual,trap,date\na,A,27/10/2023\na,B,10/27/2023"
    assert "in one order" in folder.refusal(effort=effort, encounters=mixed)


@pytest.mark.parametrize(
    ("first", "days", "numbers", "dates", "note"),
    [
        ("2024-05-15", 31, (1, 20), ["2024-05-15", "2024-06-03"], "places among the dates"),
        ("2021-03-14", 3, (1, 3), ["2021-03-14", "2021-03-16"], "places among the dates"),
        ("2021-03-14", 3, (14, 16), ["2021-03-14", "2021-03-16"], ""),
        ("2021-03-01", 9, (1, 9), ["2021-03-01", "2021-03-09"], ""),
        ("2021-03-03", 9, (3, 9), ["2021-03-03", "2021-03-09"], "days of the month"),
        ("2021-01-30", 4, (30, 2), ["2021-01-30", "2021-02-02"], "days of the month"),
    ],
)
def test_numbers_stand_for_dates(folder, first, days, numbers, dates, note):
    found, notes = dates_read(folder, effort_from(first, days, "%Y-%m-%d"), *numbers)
    assert found == dates
    assert note in notes if note else not notes


def test_numbers_that_fit_no_date_give_one_fault(folder):
    effort = effort_from("2021-03-14", 3, "%d/%m/%Y")
    message = folder.refusal(effort=effort, encounters=ENCOUNTERS)
    assert message.startswith("1 fault")
    assert "from 2021-03-14 to 2021-03-16" in message


@pytest.mark.parametrize("style", ["%b %d", "%m/%d"])
def test_days_of_two_months_without_a_year_keep_their_order(folder, style):
    effort = effort_from("2024-05-30", 4, style)
    assert "no occasion '1'" in folder.refusal(effort=effort, encounters=ENCOUNTERS)
    assert folder.figures("first_occasion", counts=effort)[0].endswith("30")


def test_a_prior_still_finds_a_date_by_its_day(folder):
    counts = effort_from("2024-05-15", 2, "%Y-%m-%d")
    toml = '[model]\nlam0 = "~ occasion"\n[priors]\n"lam0[16]" = 0.25'
    parameter = load_problem(folder.config(toml, counts=counts)).baseline.baseline
    assert parameter.names == ("lam0[2024-05-15]", "lam0[2024-05-16]")
    assert [prior.fixed for prior in parameter.priors] == [None, 0.25]
