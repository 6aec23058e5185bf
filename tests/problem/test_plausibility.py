"""Traps, units and state spaces that are legal, but more likely slips."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio

from jscr.surveys import load_problem
from tests.support.field_files import ENCOUNTERS, TRAPS, beside, rows, setting_in

COUNTS = rows("trap,o1,o2", "1,0", "0,2", "0,3", "1,0")
METRES = 'units = "m"\n'
MIDDLES = 400 * np.indices((6, 6)).reshape(2, -1).T + [499_200, 5_999_200]
PIXELS = pd.DataFrame(MIDDLES, columns=["x", "y"])
ON_PIXELS = '[space]\npixels = "pixels.csv"\npixel_size = 400\n'


def test_a_trap_far_from_the_rest_is_refused_unless_it_is_named(folder):
    tables = {"traps": TRAPS.replace("500400,6000400", "6000400,500400"), "counts": COUNTS}
    message = folder.refusal(METRES, **tables)
    assert "'D'" in message
    assert "swapped" in message
    assert 'distant_traps = ["D"]' in message
    assert folder.figures("traps", toml='distant_traps = ["D"]', **tables) == (4,)
    assert "no trap 'E'" in folder.refusal('distant_traps = ["D", "E"]', **tables)
    nearer = TRAPS.replace("500400,6000400", "504400,6000400")
    assert "D is 4,000 m from the other traps" in folder.notes(METRES, traps=nearer, counts=COUNTS)


def test_clusters_far_apart_are_told_of_clip_before_sampling(folder):
    grid = 100 * np.indices((4, 4)).reshape(2, -1).T
    traps = pd.DataFrame(np.vstack([grid, grid + 14_000]), columns=["x", "y"]).rename_axis("trap")
    tables = {"traps": traps.to_csv(), "counts": traps.assign(count=2)[["count"]].to_csv()}
    assert "Set [space] clip = true" in folder.notes(METRES, **tables)
    assert folder.notes(METRES + "[space]\nclip = true", **tables) == ""


@pytest.mark.parametrize(
    ("toml", "note"),
    [
        (METRES + "[space]\nbuffer = 2", "The buffer is only 2 m"),
        (METRES + "[space]\nbuffer = 900000", "The buffer is 900,000 m"),
        (METRES + "[space]\nbuffer = 300\n[priors]\nsigma = 900", "sigma seems to be about 900"),
        ('units = "km"', "400 km apart"),
        (METRES + ON_PIXELS + "[priors]\nsigma = 100", "pixel_size is 400 m, and sigma"),
    ],
)
def test_a_length_out_of_scale_gets_a_note(folder, toml, note):
    assert note in folder.notes(toml, counts=COUNTS, pixels=PIXELS.to_csv(index=False))


def test_a_pixel_size_that_leaves_gaps_gets_a_note(folder):
    toml = METRES + ON_PIXELS.replace("400", "160")
    assert "If it should be 400" in folder.notes(toml, counts=COUNTS, pixels=PIXELS.to_csv())


@pytest.mark.parametrize(
    "header", ["trap,x (km),y (km)", "trap,x_km,y_km", "trap,x,y\n-,(km),(km)"]
)
def test_a_heading_must_agree_with_the_units(folder, header):
    traps = rows(header, "0,0", "0.4,0", "0,0.4", "0.4,0.4")
    assert "in km, and [data] units in m" in folder.refusal(METRES, traps=traps, counts=COUNTS)
    assert folder.figures("traps", toml='units = "km"', traps=traps, counts=COUNTS) == (4,)
    pixels = PIXELS.rename(columns=lambda name: f"{name} (m)").to_csv(index=False)
    assert "and the traps in km" in folder.refusal(
        ON_PIXELS, traps=traps, counts=COUNTS, pixels=pixels
    )


def write_polygon(folder, ring, corner=(499_000, 5_999_000), **members):
    shape = {"type": "Polygon", "coordinates": [np.add(ring, corner).tolist()]}
    features = [{"type": "Feature", "properties": {}, "geometry": shape}]
    text = json.dumps({"type": "FeatureCollection", "features": features, **members})
    (folder.path / "area.geojson").write_text(text)
    return '[space]\npolygon = "area.geojson"'


def test_a_polygon_in_feet_is_not_taken_for_metres(folder):
    crs = {"type": "name", "properties": {"name": "EPSG:2227"}}
    square = [(0, 0), (1e4, 0), (1e4, 1e4), (0, 1e4), (0, 0)]
    space = write_polygon(folder, square, (6_196_000, 1_946_000), crs=crs)
    tables = {"counts": COUNTS, "traps": TRAPS.replace(",500", ",6200").replace(",6000", ",1950")}
    assert "lengths are in feet" in folder.refusal(METRES + space, **tables)
    (area,) = folder.figures("area", toml=f"{METRES}crs = 2227\n{space}", **tables)
    assert area == pytest.approx(3.048**2, rel=1e-3)


def test_a_ring_may_touch_itself_but_not_cross(folder):
    pinched = [(0, 0), (2, 0), (1.5, 0.5), (2.5, 0.5), (2, 0), (4, 0), (4, 4), (0, 4), (0, 0)]
    space = write_polygon(folder, 1000 * np.array(pinched))
    assert folder.figures("area", toml=METRES + space, counts=COUNTS) == (15.75,)
    space = write_polygon(folder, 1000 * np.array([(0, 0), (4, 4), (4, 0), (0, 3), (0, 0)]))
    assert "not a valid polygon" in folder.refusal(METRES + space, counts=COUNTS)


def test_pixels_that_are_not_habitat_leave_the_space_only_when_told(folder):
    pixels = PIXELS.assign(Habitat=(PIXELS["x"] > 499_600) * 1).to_csv(index=False)
    tables, toml = {"counts": COUNTS, "pixels": pixels}, METRES + ON_PIXELS
    message = folder.refusal(toml, **tables)
    assert '[space] habitat = "Habitat"' in message
    assert folder.figures("area", toml=toml + 'habitat = "Habitat"', **tables) == (3.84,)
    kept = toml.replace('pixels = "pixels.csv"', setting_in(message, "unused"))
    assert folder.figures("area", toml=kept, **tables) == (5.76,)
    assert "stay in the state" in folder.notes(toml + '[model]\ndensity = "~ Habitat"', **tables)


def test_other_signs_of_non_habitat_are_questioned(folder):
    def pixels(**column):
        return {"counts": COUNTS, "pixels": PIXELS.assign(**column).to_csv(index=False)}

    assert "0 or missing for 18" in folder.refusal(ON_PIXELS, **pixels(mask=[1, None] * 18))
    assert "0 for 18" in folder.refusal(ON_PIXELS, **pixels(Habitat_Y_N=["Y", "N"] * 18))
    coded = pixels(habitat=[1, -9999] * 18)
    assert folder.figures("area", toml=METRES + ON_PIXELS + 'habitat = "habitat"', **coded) == (
        2.88,
    )
    assert "cover may mark" in folder.notes(ON_PIXELS, **pixels(cover=["forest", "Lake"] * 18))
    assert folder.notes(ON_PIXELS, **pixels(forest=[0, 1] * 18)) == ""


def test_a_code_for_no_data_is_not_a_covariate(folder):
    traps = beside(TRAPS, "height", 120, 80, -9999, 95)
    assert folder.notes(traps=traps, counts=COUNTS) == ""
    message = folder.refusal('[model]\nlam0 = "~ height"', traps=traps, counts=COUNTS)
    assert "row 4: height is -9999" in message


def test_a_rasters_undeclared_code_is_not_averaged_in(folder):
    cells = np.random.default_rng(0).uniform(100, 200, (40, 40)).astype("float32")
    cells[17, 21] = -9999
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(100, 0, 498_200, 0, -100, 6_002_200)}
    with rasterio.open(
        folder.path / "height.tif", "w", "GTiff", 40, 40, 1, dtype="float32", **place
    ) as file:
        file.write(cells, 1)
    space = "crs = 32632\n[space]\nbuffer = 1000\npixel_size = 400\nrasters = { height = %s }"
    assert "nodata = -9999.0" in folder.refusal(space % '"height.tif"', counts=COUNTS)
    told = folder.config(space % '{ file = "height.tif", nodata = -9999 }', counts=COUNTS)
    assert load_problem(told).space.covariates["height"].between(100, 200).all()


def test_records_without_recaptures_get_a_note(folder):
    assert folder.notes(encounters=ENCOUNTERS) == ""
    once = "individual,trap,occasion\na,A,1\nb,B,2\nc,C,2"
    assert "No animal was recorded twice" in folder.notes(encounters=once)
    assert "at two traps" in folder.notes(encounters=once + "\nc,C,1")


def test_an_undetected_animal_may_live_anywhere_but_its_fixes_must_lie_together(folder):
    fixes = "individual,x,y\na,500100,6000100\nz,550000,6000000\nz,550300,6000100\nz,550200,6000300"
    found = folder.check(METRES, encounters=ENCOUNTERS, telemetry=fixes)
    assert found["individuals"] == 3
    assert "fixes of z lie far outside" in found["notes"][0]
    message = folder.refusal(METRES, encounters=ENCOUNTERS, telemetry=fixes + "\nz,55000,6000000")
    assert "row 6: A fix of 'z'" in message
