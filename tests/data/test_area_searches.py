"""Searched polygons and their records, from the files to the defaults."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import box

from jscr.config import Config
from jscr.data.writing import geojson_text, survey_tables, table_text
from jscr.faults import InputError
from jscr.mcmc.identity import identity, records_identity
from jscr.mcmc.run import Sample
from jscr.problem.scales import Scales
from jscr.results.edge import edge_of
from jscr.results.report.maps import MapFrame
from jscr.simulation.design import read_layout
from jscr.space.coordinates import WGS84, transform
from jscr.surveys import build_problem, kind_of
from tests.support.small_surveys import assert_same

AREAS = {
    "west": box(0, 0, 100, 100) - box(40, 40, 60, 60),
    "east": box(100, 0, 200, 100) | box(250, 0, 300, 50),
}
HEADER = "individual,occasion,x,y"
RECORDS = f"{HEADER}\nb,2,10,20\na,1,260,5\na,2,30,90\na,1,30,95\nb,1,0,20\n"
UTM, CORNER = "EPSG:32633", np.array([500_000, 5_500_000])


def frame(text):
    return pd.read_csv(io.StringIO(text))


def search(records=RECORDS, areas=AREAS, data=(), model=(), **sections):
    data = {"areas": areas, "encounters": frame(records), "occasions": 2, **dict(data)}
    model = {"observation": "area", **dict(model)}
    return build_problem(Config(data=data, model=model, **sections))


def write_areas(folder, features, system=None):
    document = {
        "features": [
            {"type": "Feature", "properties": own, "geometry": shapely.geometry.mapping(shape)}
            for own, shape in features
        ],
        **({"crs": {"properties": {"name": system}}} if system else {}),
    }
    (folder / "areas.geojson").write_text(json.dumps(document))
    return folder / "areas.geojson"


def test_each_record_is_an_entry_in_its_polygon():
    survey = search().survey
    seen = survey.encounters
    assert survey.traps == ("east", "west")
    assert survey.areas[1].equals(AREAS["west"])
    np.testing.assert_allclose(survey.xy, [[175, 45], [50, 50]])
    assert np.column_stack([seen.individual, seen.trap, seen.occasion, seen.xy]).tolist() == [
        [0, 0, 0, 260, 5],
        [0, 1, 0, 30, 95],
        [0, 1, 1, 30, 90],
        [1, 1, 0, 0, 20],
        [1, 1, 1, 10, 20],
    ]


def test_a_count_repeats_the_record():
    seen = search(f"{HEADER},count,died\na,1,5,5,2,0\na,2,6,6,1,1\nb,1,7,7,0,0\n").survey.encounters
    assert (seen.xy[:, 0].tolist(), seen.count.tolist()) == ([5, 5, 6], [1, 1, 1])
    assert seen.died.tolist() == [False, False, True]


def test_on_a_border_the_name_decides_and_then_the_effort():
    effort = frame("trap,1,2\neast,1,0\nwest,1,1\n")
    records = f"{HEADER},trap\na,1,100,5,\nb,1,100,5,west\nc,2,100,5,\n"
    assert search(records, data={"effort": effort}).survey.encounters.trap.tolist() == [0, 1, 1]


def test_a_column_that_names_no_area_is_not_taken_for_one():
    problem = search(f"{HEADER},ID\na,1,5,5,17\na,2,6,6,18\n")
    assert problem.columns_read["encounters"]["ID"] is None


def test_attributes_and_a_traps_table_are_covariates(tmp_path):
    parts = shapely.get_parts(AREAS["east"])
    features = [({"Trap": "east", "soil": "sand", "fid": n}, parts[n]) for n in (0, 1)]
    features.insert(1, ({"Trap": "west", "soil": "clay", "fid": 2}, AREAS["west"]))
    path = write_areas(tmp_path, features)
    problem = search(areas=path, model={"lam0": "~ soil"})
    assert problem.survey.trap_covariates.to_dict("list") == {"soil": ["sand", "clay"]}
    assert problem.survey.areas[0].equals(AREAS["east"])
    survey = search(areas=path, data={"traps": frame("trap,cover,x\nwest,1,0\neast,2,0\n")}).survey
    assert survey.trap_covariates.to_dict("list") == {"cover": [2, 1], "soil": ["sand", "clay"]}


@pytest.mark.parametrize(
    ("polygons_in", "declared", "records_in", "crs"),
    [
        (WGS84, False, WGS84, None),
        (WGS84, False, UTM, UTM),
        (WGS84, True, UTM, UTM),
        (UTM, True, WGS84, None),
        (UTM, True, UTM, None),
    ],
)
def test_coordinate_systems(tmp_path, polygons_in, declared, records_in, crs):
    features = [
        ({"name": name}, shapely.transform(x, lambda xy: transform(xy + CORNER, UTM, polygons_in)))
        for name, x in AREAS.items()
    ]
    records = frame(RECORDS)
    records[["x", "y"]] = transform(records[["x", "y"]] + CORNER, UTM, records_in)
    records.columns = [*records.columns[:2], *(("lon", "lat") if records_in == WGS84 else "xy")]
    path = write_areas(tmp_path, features, polygons_in if declared else None)
    survey = search(table_text(records), path, {"crs": crs}).survey
    found = transform(survey.encounters.xy, survey.coordinates.working, UTM) - CORNER
    np.testing.assert_allclose(found, search().survey.encounters.xy, atol=1e-3)
    np.testing.assert_allclose(shapely.area(survey.areas), [12_500, 9_600], rtol=2e-3)
    assert len(survey.corners) < 50


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"areas": AREAS | {"mid": box(90, 0, 110, 10)}}, "'east' and 'mid' overlap, in 50%"),
        ({"areas": {"line": shapely.LineString([(0, 0), (1, 1)])}}, "has no area"),
        ({"areas": {"a": box(10.11, 50.11, 10.12, 50.12)}}, "look like longitude and latitude"),
        ({"records": RECORDS + "c,1,50,50\n"}, r"row 6: The record at \(50, 50\) is outside every"),
        ({"records": RECORDS + "c,1,5,260\n"}, "x and y seem to be swapped"),
        ({"records": f"{HEADER},trap\na,1,5,5,east\n"}, "in the area 'west', and trap says 'east'"),
        ({"records": f"{HEADER},died\na,1,5,5,1\na,2,5,6,0\n"}, "row 2: .* after it died"),
        ({"records": "individual,occasion,trap\na,1,west\n"}, "no column for x, y"),
        ({"data": {"effort": frame("trap,1,2\neast,0,1\nwest,1,1\n")}}, "its effort is 0"),
        ({"data": {"traps": frame("trap,cover\nwest,1\n")}}, "'east' is missing from"),
        ({"data": {"traps": frame("trap\nwest\neast\nT1\n")}}, "'T1' has no polygon"),
        (
            {
                "data": {"counts": frame("trap,1,2\neast,0,1\nwest,1,1\n")},
                "model": {"max_marked": 9},
            },
            "every animal identified",
        ),
        ({"model": {"observation": None}}, 'not given.* "area" if .* "area-exclusive" if'),
        ({"model": {"observation": "binary"}}, "binary observation is at points"),
        ({"model": {"observation": "area-exclusive"}}, "at 'west' and another at 'east'"),
        ({"model": {"kinds": {"a": {}, "b": {"observation": "poisson"}}}}, "cannot be mixed"),
        ({"areas": None, "data": {"traps": frame("trap,x,y\nA,0,0\n")}}, "the traps are points"),
        ({"model": {"observation": "binomial"}}, r"\[data\] areas: Areas are searched for"),
        ({"data": {"points": frame("x,y\n1,1\n")}}, r"\[data\] areas: The points are known"),
        ({"space": {"bounds": {"x": [5000, 6000], "y": [0, 100]}}}, "The area 'west' at"),
        (
            {"space": {"bounds": {"x": [0, 110], "y": [0, 100]}}, "priors": {"sigma": 5}},
            r"row 2: The record at \(260, 5\) is 150 outside the state space",
        ),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        search(**change)


def test_several_polygons_need_names(tmp_path):
    with pytest.raises(InputError, match="have no names"):
        search(areas=write_areas(tmp_path, [({}, shape) for shape in AREAS.values()]))
    assert search(areas=write_areas(tmp_path, [({}, box(0, 0, 300, 99))])).survey.traps == ("area",)


def test_the_buffer_is_around_the_polygons():
    assert search(space={"buffer": 20}).space.geometry.bounds == (-20, -20, 320, 120)
    problem = search(space={"buffer": 20, "clip": True})
    inside = problem.space.contains([[-19, 50], [319, 25], [225, 25], [-19, -19]])
    assert inside.tolist() == [True, True, False, False]
    checks, one = kind_of(problem.config).checks(problem), np.ones((1, 1))
    samples = [Sample(problem, {"N": one, "lam0": one, "sigma": x * one}) for x in (1, 10)]
    assert [edge_of(sample, checks).near for sample in samples] == [0, 2]


def test_defaults_follow_the_extent_and_the_records_places():
    moves = "".join(f"{n},1,{20 * n + 20},50\n{n},2,{20 * n + 32},66\n" for n in range(12))
    problem = search(f"{HEADER}\n{moves}", {"plot": box(0, 0, 300, 300)})
    scales = Scales(problem.survey, None, None)
    assert (scales.length[0], scales.recapture_spread, scales.rate[0]) == (30, 10, 1)
    assert problem.config.space.buffer == 50
    assert not problem.notes


def test_small_areas_need_a_high_rate_over_the_plane():
    quadrats = {
        f"{x}-{y}": box(x, y, x + 10, y + 10) for x in range(0, 1200, 100) for y in (0, 100)
    }
    problem = search(f"{HEADER}\na,1,5,5\na,2,5,5\n", quadrats)
    scales = Scales(problem.survey, None, None)
    assert scales.length[0] == 100
    assert scales.rate[0] == pytest.approx(2 * np.pi * 100, rel=0.01)
    assert "No animal was recorded at two places" in " ".join(problem.notes)


def test_the_digests_tell_places_and_polygons_apart():
    wider = AREAS | {"west": box(0, 0, 100, 100)}
    problems = search(), search(RECORDS.replace("10,20", "11,20")), search(areas=wider)
    assert len({identity(problem)["the data"] for problem in problems}) == 3
    assert len({records_identity(problem)["records"] for problem in problems}) == 3


def test_a_search_is_written_and_read_back(tmp_path):
    records = f"{HEADER},trap,died\na,1,100,5.1,west,0\na,2,0.1,0.7,,1\n"
    survey = search(records, data={"traps": frame("trap,cover\nwest,1.5\neast,2\n")}).survey
    files = {}
    for key, table in survey_tables(survey, marked=True).items():
        files[key] = tmp_path / key
        files[key].write_text(geojson_text(table, "trap") if key == "areas" else table_text(table))
    assert_same(build_problem(Config(data=files, model={"observation": "area"})).survey, survey)


def test_a_design_gives_a_blank_search():
    survey = read_layout(Config(design={"areas": AREAS, "occasions": 3}))
    assert survey.areas == search().survey.areas
    assert (survey.effort.shape, survey.encounters.xy.shape) == ((2, 3), (0, 2))


def test_the_map_outlines_the_areas():
    _, axes = MapFrame(search(), None).figure()
    assert len(axes.collections[-1].get_segments()) == 4  # two parts, a shell and its hole
    assert axes.get_xlim()[1] > 300
