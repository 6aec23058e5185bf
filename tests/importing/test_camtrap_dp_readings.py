"""Camtrap DP packages as they really come."""

import gzip
import json

import pandas as pd
import pytest

from tests.support.camera_files import Import, refusal_of, write

TEN_DAYS = "2024-05-01T00:00:00Z,2024-05-11T00:00:00Z"
DEPLOYMENTS = f"""deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd
d1,L1,50.0,10.0,{TEN_DAYS}
d2,L2,50.01,10.0,{TEN_DAYS}
d3,L3,50.0,10.01,{TEN_DAYS}
"""
LYNX = {
    "deploymentID": "d1",
    "eventID": "e1",
    "eventStart": "2024-05-03T01:00:00Z",
    "eventEnd": "2024-05-03T01:00:30Z",
    "observationLevel": "event",
    "observationType": "animal",
    "scientificName": "Lynx lynx",
    "count": "1",
}
PHOTOGRAPH = {"observationLevel": "media", "mediaID": "m1"}
UNCLASSIFIED = {"deploymentID": "d3", "observationType": "unclassified", "scientificName": ""}
LATER = {"eventID": "e2", "eventStart": "2024-05-05T02:00:00Z", "eventEnd": "2024-05-05T02:00:00Z"}


def package(folder, rows=({},), deployments=DEPLOYMENTS, stated=None, run=Import, **options):
    """Each of the rows says how it differs from one lynx."""
    table = pd.DataFrame([{"observationID": f"o{n}"} | LYNX | row for n, row in enumerate(rows)])
    write(folder, observations_csv=table.to_csv(index=False), deployments_csv=deployments)
    write(folder, datapackage_json=json.dumps(stated or {}))
    return run(folder, "camtrap-dp", folder, species="Lynx lynx", **options)


@pytest.mark.parametrize(
    ("partner", "seen"),
    [
        ("L1,50.0,10.0", {}),
        ("L1,50.00003,10.00002", {"eventID": "e9", "eventStart": "2024-05-03T01:01:10Z"}),
        ("L1,50.0003,10.0", {"eventStart": "2024-05-03T01:04:00Z"}),
    ],
    ids=["together", "own events", "clocks apart"],
)
def test_paired_cameras_are_one_trap(tmp_path, partner, seen):
    deployments = DEPLOYMENTS + f"d4,{partner},2024-05-02T00:00:00Z,2024-05-13T00:00:00Z\n"
    rows = [{}, seen | {"deploymentID": "d4", "count": "2"}, LATER | {"deploymentID": "d4"}]
    got = package(tmp_path, rows, deployments)
    assert (got.totals, got.survey.traps) == ((3, 32), ("d1", "d2", "d3"))


def test_cameras_with_no_location_are_paired_by_position(tmp_path):
    deployments = DEPLOYMENTS.replace("L1", "") + f"d4,,50.00003,10.0,{TEN_DAYS}\n"
    rows = [{}, {"deploymentID": "d4"}]
    assert package(tmp_path, rows, deployments).totals == (1, 30)
    assert package(tmp_path, rows, deployments, pair_metres=0).totals == (2, 40)


def test_two_locations_that_see_the_same_animals_must_be_settled(tmp_path):
    deployments, rows = (
        DEPLOYMENTS + f"d4,L4,50.00003,10.0,{TEN_DAYS}\n",
        [{}, {"deploymentID": "d4"}],
    )
    assert "d1 + d4. --pair-metres" in package(tmp_path, rows, deployments, run=refusal_of)
    assert package(tmp_path, rows, deployments, pair_metres=10).totals == (1, 30)


MACHINE, PERSON = {"classificationMethod": "machine"}, {"classificationMethod": "human"}


@pytest.mark.parametrize(
    ("rows", "records", "said"),
    [
        ([PHOTOGRAPH | MACHINE | {"count": "3"}, PHOTOGRAPH | PERSON], 1, "a machine's label"),
        (
            [MACHINE, PERSON | {"scientificName": "Felis catus"}, LATER | MACHINE],
            1,
            "Only a machine",
        ),
        ([{"classifiedBy": "A"}, {"classifiedBy": "B", "count": "2"}], 2, "another classifier's"),
        (
            [{"classifiedBy": "A", "sex": "male"}, {"classifiedBy": "B", "sex": "female"}],
            2,
            "1 event",
        ),
        (
            [PHOTOGRAPH | {"classifiedBy": "A"}, PHOTOGRAPH | {"scientificName": "Felis catus"}],
            1,
            "a different label",
        ),
        ([{}, {"observationID": "o0"}], 1, "1 row: a repeat"),
        ([{}, {}], 2, "Row 3 repeats"),
        ([{"observationType": "human", "scientificName": ""}, LATER | PHOTOGRAPH], 1, "no animal"),
        (
            [{}, PHOTOGRAPH | {"eventID": "", "eventStart": "2024-05-03T01:00:20Z"}],
            1,
            "1 row: media",
        ),
        ([{"scientificName": "Felis catus"}, PHOTOGRAPH, LATER], 1, "its event has not"),
        ([PHOTOGRAPH, PHOTOGRAPH | {"mediaID": "m2", "individualID": "A"}], 1, "2 rows make 1"),
        ([{}, LATER | {"scientificName": "Lynx lynx lynx"}], 1, "may be Lynx lynx too"),
    ],
    ids=[
        "person over machine",
        "person says another species",
        "two people",
        "two people add sexes",
        "two people disagree",
        "repeated row",
        "like rows",
        "media beside other events",
        "media within an event",
        "event over media",
        "named in one frame",
        "subspecies",
    ],
)
def test_labels(tmp_path, rows, records, said):
    got = package(tmp_path, rows)
    assert got.totals == (records, 30)
    assert said in got.account


def test_a_name_does_not_shrink_a_group(tmp_path):
    rows = [{"count": "3", "individualID": "Notch"}, LATER | {"count": "2"}]
    assert package(tmp_path, rows, marks="none").totals == (5, 30)
    assert sum(package(tmp_path, rows, marks="known").counts["d1"]) == 4


def test_a_reset_clock_is_refused(tmp_path):
    deployments = DEPLOYMENTS.replace("10.01,2024-05", "10.01,2020-01")
    assert '--exclude "d3"' in package(tmp_path, deployments=deployments, run=refusal_of)
    got = package(tmp_path, deployments=deployments, start="2024-05-01")
    assert got.totals == (1, 30)
    assert "d3 (2020-01-01 to 2024-05-11)" in got.to_check


def test_a_deployment_with_no_dates_is_left_out_unless_it_has_records(tmp_path):
    deployments = DEPLOYMENTS + "d9,,,,,\n"
    assert package(tmp_path, deployments=deployments).totals == (1, 30)
    rows = [{}, {"deploymentID": "d9"}]
    assert "d9 lacks its start" in package(tmp_path, rows, deployments, run=refusal_of)


def test_an_unclassified_deployment_has_no_effort(tmp_path):
    setup = UNCLASSIFIED | LATER | {"observationType": "human", "cameraSetupType": "setup"}
    got = package(tmp_path, [{}, UNCLASSIFIED, setup])
    assert got.totals == (1, 20)
    assert "(d3)" in got.left_out
    assert package(tmp_path, [{}, UNCLASSIFIED], keep_unclassified=True).totals == (1, 30)


def test_time_lapse_photographs_need_no_classifying(tmp_path):
    write(
        tmp_path,
        media_csv="deploymentID,captureMethod,timestamp\n"
        "d3,timeLapse,2024-05-03T03:00:00+02:00\nd2,activityDetection,2024-05-03T03:00:00Z",
    )
    got = package(tmp_path, [{}, UNCLASSIFIED])
    assert got.totals == (1, 30)
    assert "media and no observations, and are taken to have seen no animal: d2" in got.to_check


def test_what_the_package_states(tmp_path):
    project = {"individualAnimals": False, "captureMethod": ["timeLapse"]}
    stated = {"project": project, "coordinatePrecision": 0.01}
    rows = [{"count": "5", "individualID": "a"}]
    got = package(tmp_path, rows, stated=stated)
    assert (got.totals, got.survey.individuals) == ((5, 30), ())
    for word in ("individualAnimals", "time lapse", "about 1,110 m"):
        assert word in got.to_check
    assert package(tmp_path, rows, stated=stated, marks="known").survey.individuals == ("a",)


def test_version_0_1_6_gzipped(tmp_path):
    rows = "deploymentID,sequenceID,mediaID,timestamp,scientificName,count,countNew\n"
    rows += "d1,s1,,2024-05-02T02:00:00Z,lynx,2,\n"
    rows += "d2,s2,m1,2024-05-04T03:00:00Z,lynx,2,2\nd2,s2,m2,2024-05-04T03:00:05Z,lynx,2,1\n"
    (tmp_path / "o.csv.gz").write_bytes(gzip.compress(rows.encode()))
    stated = {
        "profile": "https://example.org/camtrap-dp/0.1.6/camtrap-dp-profile.json",
        "resources": [{"name": "observations", "path": "o.csv.gz"}],
    }
    deployments = DEPLOYMENTS.replace("deploymentStart,deploymentEnd", "start,end")
    write(tmp_path, deployments_csv=deployments, datapackage_json=json.dumps(stated))
    got = Import(tmp_path, "camtrap-dp", tmp_path)
    assert got.totals == (5, 30)
    assert "Camtrap DP 0.1.6" in got.account


def test_a_group_of_deployments_can_be_chosen(tmp_path):
    groups = ["deploymentGroups", "area:N | season:dry", "area:N | season:dry", "area:S"]
    deployments = "\n".join(map(",".join, zip(DEPLOYMENTS.splitlines(), groups, strict=True)))
    assert "choose one with --session" in package(tmp_path, deployments=deployments).to_check
    assert package(tmp_path, deployments=deployments, session="area:N").totals == (1, 20)
    got = package(tmp_path, deployments=deployments, columns={"session": "deploymentGroups"})
    assert got.session_totals == [("area:N | season:dry", 1, 20), ("area:S", 0, 10)]
