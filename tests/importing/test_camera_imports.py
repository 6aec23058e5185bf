import json
import zipfile
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from jscr.cli.application import app
from jscr.data import read_table
from jscr.faults import Faults
from jscr.importing.times import read_times
from tests.support.camera_files import Import, refusal_of, write

STATIONS = """Station,utm_x,utm_y,Setup_date,Retrieval_date,Problem1_from,Problem1_to
007,500000,600000,2024-03-29,2024-04-02,,
7,501000,600000,2024-03-29 18:00,2024-04-02 06:00,2024-03-31,2024-03-31
"""
RECORDS = "Station,Species,DateTimeOriginal\n007,fox,2024-03-30 10:00:00\n"
DEPLOYMENTS = """deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd,baitUse
a,p,51.1,4.1,2024-05-01T12:00:00+02:00,2024-05-03T00:00:00+02:00,true
b,q,51.11,4.1,2024-05-01T00:00:00+02:00,2024-05-05T00:00:00+02:00,false
"""
OBSERVATIONS = "deploymentID,mediaID,eventID,eventStart,observationLevel,scientificName,count\n"
FOX = "a,,e1,2024-05-01T22:30:00Z,event,fox,2\n"


def camtrapr(folder, records=RECORDS, stations=STATIONS, run=Import, **options):
    write(folder, records_csv=records, stations_csv=stations)
    return run(folder, "camtrapr", folder / "records.csv", **options)


def package(folder, rows=FOX, deployments=DEPLOYMENTS, run=Import, **options):
    write(folder, observations_csv=OBSERVATIONS + rows, deployments_csv=deployments)
    return run(folder, "camtrap-dp", folder, **options)


def foxes(*times, station="007"):
    return RECORDS.partition("\n")[0] + "".join(f"\n{station},fox,2024-{time}" for time in times)


def test_part_days_and_outages_are_effort(tmp_path):
    effort = camtrapr(tmp_path).effort
    assert effort == {"007": [0.5, 1, 1, 1, 0.5], "7": [0.25, 1, 0, 1, 0.25]}


def test_the_day_that_the_clocks_go_forward_is_short(tmp_path):
    effort = camtrapr(tmp_path, timezone="europe/brussels").effort
    assert effort["007"] == pytest.approx([0.5, 1, 23 / 24, 1, 0.5])


def test_a_record_on_the_day_of_setup_is_kept_and_one_in_an_outage_is_not(tmp_path):
    records = foxes("03-29 08:00", "04-02 20:00", "04-03 00:01") + "\n7,fox,2024-03-31 12:00"
    got = camtrapr(tmp_path, records, day_start=12)
    assert got.counts == {"007": [1, 0, 0, 1], "7": [0, 0, 0, 0]}
    assert (
        "2 events: the camera was not set, or was out of order (records.csv, row 4, 5)"
        in got.account
    )


def test_start_and_end_cut_the_effort_and_the_records(tmp_path):
    records = foxes("03-29 13:00", "03-30 00:00", "04-01 23:59", "04-02 00:00")
    got = camtrapr(tmp_path, records, start="2024-03-30", end="2024-04-01", occasion_days=2)
    assert (got.effort["007"], got.counts["007"]) == ([2, 1], [1, 1])
    assert "2 events: before --start or after --end" in got.account


@pytest.mark.parametrize(("since", "kept"), [("kept", 3), ("record", 2)])
def test_independence(tmp_path, since, kept):
    records = foxes("03-30 10:40", "03-30 10:00", "03-30 10:20", "03-30 11:10")
    got = camtrapr(tmp_path, records, independence_minutes=30, independence_from=since)
    assert sum(got.counts["007"]) == kept


def test_two_cameras_at_a_station_are_one_trap(tmp_path):
    stations = STATIONS + "7,501003,600000,2024-03-31 12:00,2024-04-01 12:00,,\n"
    assert camtrapr(tmp_path, stations=stations).effort["7"] == [0.25, 1, 0.5, 1, 0.25]


def test_day_and_month_in_doubt_name_the_option_that_decides(tmp_path):
    stations = "Station,lon,lat,Setup_date,Retrieval_date\n"
    stations += "007,4,51,02/03/2024,04/05/2024\n7,4.01,51,02/03/2024,04/05/2024"
    message = camtrapr(tmp_path, stations=stations, run=refusal_of)
    assert "stations.csv, row 2: '02/03/2024' may be day/month or month/day" in message
    assert "--date-order" in message
    for order, days in (("dmy", 63), ("mdy", 62)):
        assert sum(camtrapr(tmp_path, stations=stations, date_order=order).effort["7"]) == days


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-31T18:05:00Z",
        "2024-05-31T20:05:00+0200",
        "2024:05:31 18:05:00",
        "31.05.2024 18:05",
        "5/31/24 6:05 PM",
        "31-May-2024 13:05 -05:00",
        "Friday, May 31, 2024 18:05 UTC",
        "Fri May 31 2024 20:05:00 GMT+0200 (Central European Summer Time)",
    ],
)
def test_ways_to_write_a_time(text):
    table = read_table(pd.DataFrame({"time": [text]}), ["time"])
    (times,) = read_times(table, ["time"], None, Faults())
    assert times.moments(UTC) == [datetime(2024, 5, 31, 18, 5, tzinfo=UTC).timestamp()]


def test_some_identified_animals_need_a_model(tmp_path):
    records = "Station,Species,DateTimeOriginal,Individual\n" + "".join(
        f"007,fox,2024-03-30 1{n}:00,{name}\n" for n, name in enumerate(["=A", "=A", "unknown", ""])
    )
    assert "--marks: 2 of the 4 events" in camtrapr(tmp_path, records, run=refusal_of)
    got = camtrapr(tmp_path, records, marks="unknown")
    assert got.encounters.to_numpy().tolist() == [["=A", "007", "2", 2]]
    assert sum(got.counts["007"]) == 2
    assert "'=A" in (got.out / "encounters.csv").read_text()
    assert "2 events: no individual is named" in camtrapr(tmp_path, records, marks="all").account
    assert sum(camtrapr(tmp_path, records, marks="none").counts["007"]) == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"records": RECORDS.replace("007", "07")}, "row 2: The station '07' is not in"),
        ({"records": foxes("02-30 10:00")}, "row 2: '2024-02-30 10:00' is not a date"),
        ({"records": foxes("03-30")}, "dates but no times"),
        ({"records": foxes("09-30 10:00")}, "No record is left"),
        ({"records": RECORDS + "7,cat,2024-03-30 10:00"}, "Choose one of: cat (1), fox (1)"),
        ({"species": "foxx"}, "Did you mean fox?"),
        ({"stations": STATIONS.replace("04-02,", "03-02,")}, "retrieval is before the setup"),
        ({"stations": STATIONS.replace("31,2024-03-31", "31,")}, "row 3: A problem lacks"),
        ({"stations": STATIONS.replace("\n7,", "\n007,")}, "1,000 m from where row 2 puts it"),
        (
            {
                "stations": STATIONS.replace("500000,600000", "4.1,51.2").replace(
                    "501000,600000", "4.11,51.2"
                )
            },
            'set --crs "EPSG:4326"',
        ),
        ({"timezone": "Europe/Brusels"}, "Did you mean Europe/Brussels?"),
        ({"occasion_days": 0}, "--occasion-days: Found 0"),
        ({"occasion_days": 0.001, "start": "2000-01-01"}, "occasions are too many"),
        ({"detector": "count"}, "--detector: camtrapr has no such option"),
    ],
)
def test_camtrapr_refusals(tmp_path, change, message):
    assert message in camtrapr(tmp_path, run=refusal_of, **change)


def test_days_are_local_in_a_package(tmp_path):
    got = package(tmp_path)
    assert (got.counts["a"], got.effort["a"]) == ([0, 2, 0, 0], [0.5, 1, 0, 0])
    assert package(tmp_path, timezone="UTC").counts["a"] == [0, 2, 0, 0, 0]
    assert np.linalg.norm(np.diff(got.survey.xy, axis=0)) == pytest.approx(1112.5, abs=0.1)


def test_a_locations_deployments_are_one_trap_with_a_gap(tmp_path):
    again = "c,p,51.1,4.1,2024-05-04T00:00:00+02:00,2024-05-04T06:00:00+02:00,false\n"
    got = package(tmp_path, "c,,e2,2024-05-04T04:00:00Z,event,fox,\n", DEPLOYMENTS + again)
    assert (got.effort["a"], got.counts["a"]) == ([0.5, 1, 0, 0.25], [0, 0, 0, 1])
    assert got.survey.trap_covariates["baitUse"].isna().tolist() == [True, False]


def test_media_rows_serve_only_where_there_are_no_events(tmp_path):
    media = [("a", "m1", 5), ("b", "m2", 1), ("b", "m3", 2), ("b", "m3", 1)]
    rows = "".join(f"{at},{m},e1,2024-05-01T22:30:00Z,media,fox,{n}\n" for at, m, n in media)
    assert package(tmp_path, FOX + rows).counts == {"a": [0, 2, 0, 0], "b": [0, 3, 0, 0]}


def test_a_zipped_package_names_its_own_files(tmp_path):
    paths = {"deployments": "data/d.csv", "observations": "data/o.csv"}
    descriptor = {"resources": [{"name": name, "path": path} for name, path in paths.items()]}
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        archive.writestr("top/datapackage.json", json.dumps(descriptor))
        archive.writestr("top/data/d.csv", DEPLOYMENTS)
        archive.writestr("top/data/o.csv", OBSERVATIONS + FOX)
    assert Import(tmp_path, "camtrap-dp", tmp_path / "export.zip").counts["a"] == [0, 2, 0, 0]


def test_a_package_reads_nothing_outside_itself(tmp_path):
    descriptor = {"resources": [{"name": "observations", "path": "../observations.csv"}]}
    write(tmp_path, datapackage_json=json.dumps(descriptor))
    assert "not one file within the package" in package(tmp_path, run=refusal_of)


def test_the_command_prints_its_account_and_overwrites_nothing(tmp_path):
    write(tmp_path, records_csv=RECORDS + "7,cat,2024-03-30 10:00", stations_csv=STATIONS)
    out = tmp_path / "out"
    command = ["import", "camtrapR", str(tmp_path), "--out", str(out), "--species", "FOX"]
    done = CliRunner().invoke(app, [*command, "--occasion-days", "2"])
    assert done.exit_code == 0
    assert "1 row: other species, cat (1)." in done.output
    before = {path: path.read_bytes() for path in out.iterdir()}
    again = CliRunner().invoke(app, command)
    assert again.exit_code == 2
    assert "counts.csv: This file exists" in again.output
    assert {path: path.read_bytes() for path in out.iterdir()} == before
