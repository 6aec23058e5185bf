"""What camtrapR's tables say beyond their usual columns."""

import pytest
from typer.testing import CliRunner

from jscr.cli.application import app
from tests.support.camera_files import Import, refusal_of, write, write_workbook

STATIONS = """Station,utm_x,utm_y,Setup_date,Retrieval_date
S1,526000,5604000,2024-05-01,2024-05-21
S2,527000,5604000,2024-05-01,2024-05-21
S3,526000,5605000,2024-05-01,2024-05-21
"""
RECORDS = """Station,Species,DateTimeOriginal
S1,Deer,2024-05-03 01:00:00
S2,Deer,2024-05-05 02:00:00
"""
SAME_TIME = RECORDS.replace("S2,Deer,2024-05-05 02", "S1,Deer,2024-05-03 01")


def widened(table, *cells):
    """With more columns: their headings, and then each row's values."""
    return "".join(f"{row},{more}\n" for row, more in zip(table.splitlines(), cells, strict=True))


def camtrapr(folder, records=RECORDS, stations=STATIONS, run=Import, **options):
    write(folder, records_csv=records, stations_csv=stations)
    return run(folder, "camtrapr", folder / "records.csv", traps=folder / "stations.csv", **options)


def with_problem(dates, headings="Problem1_from,Problem1_to"):
    return widened(STATIONS, headings, ",", ",", dates)


@pytest.mark.parametrize("heading", ["number_of_objects", "Group size"])
def test_a_plain_group_size_is_counted(tmp_path, heading):
    assert camtrapr(tmp_path, widened(RECORDS, heading, 4, 3)).totals == (7, 60)


def test_a_column_that_may_be_a_count_must_be_settled(tmp_path):
    records = widened(RECORDS, "No. seen,n_images", "4,9", "3,6")
    assert '--column count="No. seen"' in camtrapr(tmp_path, records, run=refusal_of)
    assert camtrapr(tmp_path, records, columns={"count": "No. seen"}).totals == (7, 60)
    got = camtrapr(tmp_path, records, columns={"count": None})
    assert got.totals == (2, 60)
    assert "not used in records.csv, No. seen, n_images" in got.left_out


@pytest.mark.parametrize("cells", [("Number observed", 4, 3), ("Male,Female", "1,1", "0,1")])
def test_other_columns_that_may_count_animals_are_refused(tmp_path, cells):
    assert "--column count=" in camtrapr(tmp_path, widened(RECORDS, *cells), run=refusal_of)


def test_paired_cameras_whose_clocks_differ_are_pointed_out(tmp_path):
    def both(minutes):
        lines = (
            f"S1,Deer,2024-05-0{day} 01:{minute:02}:00,{camera}\n"
            for day, later in enumerate(minutes, start=3)
            for camera, minute in (("left", 0), ("right", later))
        )
        return "Station,Species,DateTimeOriginal,Camera\n" + "".join(lines)

    assert "S1 (40 minutes)" in camtrapr(tmp_path, both([40] * 4)).to_check
    assert "keep following" not in camtrapr(tmp_path, both([5, 40, 22, 57])).to_check


def test_a_second_count_is_pointed_out(tmp_path):
    got = camtrapr(tmp_path, widened(RECORDS, "Count,Group size", "1,4", "1,3"))
    assert "Count is taken for the number of animals, and not Group size" in got.to_check


def test_a_column_that_may_name_the_animals_must_be_settled(tmp_path):
    records = widened(RECORDS + "S3,Deer,2024-05-06 02:00:00", "DeerID", "a", "a", "b")
    assert '--column individual="DeerID"' in camtrapr(tmp_path, records, run=refusal_of)
    got = camtrapr(tmp_path, records, columns={"individual": "DeerID"})
    assert got.survey.individuals == ("a", "b")


def test_a_named_animals_companions_are_unmarked(tmp_path):
    records = widened(RECORDS, "Individual,Count", "A,4", "A,1")
    assert "3 animals with no name" in camtrapr(tmp_path, records, run=refusal_of)
    got = camtrapr(tmp_path, records, marks="known")
    assert (sum(got.counts["S1"]), got.encounters["count"].sum()) == (3, 2)
    assert camtrapr(tmp_path, records, marks="none").totals == (5, 60)
    assert camtrapr(tmp_path, records, marks="known", count="events").totals == (2, 60)


@pytest.mark.parametrize(
    ("cells", "records", "individuals"),
    [
        (("Individual,Count,Sex", "A,2,F", "B,2,M"), 2, ("A", "B")),
        (("Individual", "A_&_B", "B"), 2, ("A", "B")),
        (("Count,Sex", "2,F", "1,M"), 3, ()),
        (("Count,Sex", "2,F", "2,F"), 2, ()),
    ],
)
def test_rows_of_one_photograph(tmp_path, cells, records, individuals):
    got = camtrapr(tmp_path, widened(SAME_TIME, *cells))
    assert (got.totals[0], got.survey.individuals) == (records, individuals)


def test_other_spellings_of_the_species(tmp_path):
    records = RECORDS + "S3,deer.,2024-05-06 02:00:00\nS3,Deeer,2024-05-07 02:00:00\n"
    got = camtrapr(tmp_path, records, species="Deer")
    assert got.totals == (3, 60)
    assert "may be Deer too: Deeer (1)" in got.to_check


def test_unid_is_no_animal(tmp_path):
    records = widened(RECORDS, "Individual", "A", "UNID")
    assert "UNID" in camtrapr(tmp_path, records, run=refusal_of)
    assert camtrapr(tmp_path, records, marks="all").survey.individuals == ("A",)


def test_an_animal_that_only_one_camera_of_a_pair_identifies_came_once(tmp_path):
    times = RECORDS.replace("S2,Deer,2024-05-05 02:00:00", "S1,Deer,2024-05-03 01:00:07")
    records = widened(times, "Camera,Individual,Count", "left,,3", "right,A,1")
    got = camtrapr(tmp_path, records, marks="known")
    assert (sum(got.counts["S1"]), got.encounters["count"].sum()) == (2, 1)
    assert camtrapr(tmp_path, records, marks="known", keep_duplicates=True).totals[0] == 4


def test_dates_and_times_in_separate_columns(tmp_path):
    records = "Station,Species,Date,Time\nS1,Deer,13/05/2024,1:00 PM\nS1,Deer,13/05/2024,01:00:00"
    stations = widened(STATIONS, "Setup_time", "18:00", "", "")
    got = camtrapr(tmp_path, records, stations, occasion_days=0.5)
    assert got.counts["S1"][24:26] == [1, 1]
    assert got.totals == (2, 59.75)


def test_camelots_positions_are_degrees(tmp_path):
    stations = "Station,Camera,gps_y,gps_x,Setup_date,Retrieval_date\n"
    stations += "S1,11,50.0,10.0,2024-05-01,2024-05-21\nS2,12,50.005,10.0,2024-05-01,2024-05-21\n"
    x, y = camtrapr(tmp_path, stations=stations).survey.xy.T
    assert (x[1] - x[0], y[1] - y[0]) == pytest.approx((0, 556), abs=1)


@pytest.mark.parametrize(
    ("stations", "message"),
    [
        (with_problem("2023-05-10,2023-05-19"), "S3 has a problem from 2023-05-10"),
        (with_problem("2023-05-10,2024-05-19"), "S3 has a problem from 2023-05-10"),
        (widened(STATIONS, "Date failed", "", "", "2024-05-10"), "Date failed may tell when"),
        (widened(STATIONS, "Trap nights", 20, 21, 12), "Trap nights is 12 at S3"),
    ],
    ids=["outside", "wrong year", "other heading", "stated effort"],
)
def test_outages_that_make_no_sense(tmp_path, stations, message):
    assert message in camtrapr(tmp_path, stations=stations, run=refusal_of)
    assert camtrapr(tmp_path, stations=stations, ignore_problems=True).totals == (2, 60)


def test_an_outage_is_cut_at_the_retrieval(tmp_path):
    got = camtrapr(
        tmp_path, stations=with_problem("2024-05-11,2024-05-31", "Outage start,Outage end")
    )
    assert got.totals == (2, 49.5)
    assert "is cut there: S3" in got.to_check


def test_a_station_that_was_never_set_is_left_out(tmp_path):
    got = camtrapr(tmp_path, stations=STATIONS + "S4,,,,\n")
    assert (got.survey.traps, "(S4)" in got.left_out) == (("S1", "S2", "S3"), True)


def test_a_camera_whose_clock_was_wrong_is_named_and_can_be_excluded(tmp_path):
    records = RECORDS + "S3,Deer,2000-01-03 01:00:00\n"
    assert "outside their working time: S3" in camtrapr(tmp_path, records).to_check
    assert camtrapr(tmp_path, records, exclude="S3").totals == (2, 40)


def test_a_distant_station_can_be_vouched_for(tmp_path):
    stations = STATIONS + "S4,527000,5605000,2024-05-01,2024-05-21\n"
    stations += "S5,526000,6604000,2024-05-01,2024-05-21\n"
    assert '--distant-traps "S5".' in camtrapr(tmp_path, stations=stations, run=refusal_of)
    got = camtrapr(tmp_path, stations=stations, distant_traps=["S5"])
    assert got.config["data"]["distant_traps"] == ["S5"]


def test_one_session_is_chosen(tmp_path):
    later = STATIONS.partition("\n")[2].replace("2024-05-21", "2025-05-11").replace("2024", "2025")
    records = RECORDS + "S3,Deer,2025-05-03 01:00:00\n"
    unlabelled = camtrapr(tmp_path, records, STATIONS + later, occasion_days=10)
    assert "2 separate seasons" in unlabelled.to_check
    stations = widened(STATIONS + later, "Session", 1, 1, 1, 2, 2, 2)
    assert camtrapr(tmp_path, records, stations, session=2).totals == (1, 30)
    assert camtrapr(tmp_path, records, stations, end="2024-12-31").totals == (2, 60)


def test_the_command_takes_columns_and_sheets(tmp_path):
    stations = STATIONS.replace("Station", "Punto")
    records = widened(RECORDS, "Tamano", 4, 3)
    book = write_workbook(tmp_path / "b.xlsx", Fotos=records, Viejo=RECORDS, Puntos=stations)
    command = ["import", "camtrapr", str(book), "--out", str(tmp_path / "out")]
    command += ["--traps-sheet", "Puntos", "--column", "stations.trap=Punto"]
    assert "Fotos, Viejo. Choose one, as in --sheet" in CliRunner().invoke(app, command).output
    done = CliRunner().invoke(app, [*command, "--sheet", "Fotos", "--column", "count=Tamano"])
    assert "7 records" in done.output
    headings = [line.split()[0] for line in done.output.splitlines() if line[:1].isalpha()]
    assert headings[:4] == ["Imported", "Left", "To", "Wrote"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"cuont": "Species"}, "Did you mean count?"), ({"count": "Size"}, "no column 'Size'")],
)
def test_a_given_column_must_exist(tmp_path, columns, message):
    assert message in camtrapr(tmp_path, run=refusal_of, columns=columns)
