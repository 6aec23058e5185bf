import json
import sys

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import rasterio
import shapely
from pyproj import Geod

from jscr import Config, InputError
from jscr.config import load_config
from jscr.problem.description import describe
from jscr.space.coordinates import transform
from jscr.surveys import build_problem

UTM, WGS84 = "EPSG:32756", "EPSG:4326"
CORNER = np.array([490_000.0, 6_985_000.0])
METRES = CORNER + np.array([[500, 500], [1500, 500], [500, 1500], [1400, 1300]])
DEGREES = transform(METRES, UTM, WGS84)
SQUARE = shapely.box(*CORNER, *(CORNER + 2000))
BOUNDS = {"x": [CORNER[0], CORNER[0] + 2000], "y": [CORNER[1], CORNER[1] + 2000]}


def problem(xy=METRES, columns=("x", "y"), space=None, output=None, model=None, **data):
    traps = pd.DataFrame(xy, columns=list(columns)).assign(trap=[f"T{n}" for n in range(len(xy))])
    tables = {"traps": traps, "counts": traps[["trap"]].assign(occ1=1)}
    return build_problem(Config(data=tables | data, space=space, output=output, model=model))


def in_degrees(xy=DEGREES, **rest):
    return problem(xy, ("Longitude", "Latitude"), **rest)


def moved(shape, system):
    return shapely.transform(shape, lambda xy: transform(xy, UTM, system))


def geojson(path, shape, **members):
    path.write_text(json.dumps(shapely.geometry.mapping(shape) | members))
    return path


def gis_file(path, shape, system, layer=None):
    pyogrio.raw.write(
        path,
        np.array([shape.wkb], dtype=object),
        [np.array(["Forêt"], dtype=object)],
        ["Name"],
        crs=system,
        layer=layer,
        geometry_type=shape.geom_type,
    )
    return path


def geotiff(path, values, system=UTM, corner=CORNER, size=100, **profile):
    """`values` have their first row at the top."""
    rows, columns = values.shape
    grid = rasterio.Affine(size, 0, corner[0], 0, -size, corner[1] + rows * size)
    with rasterio.open(
        path, "w", "GTiff", columns, rows, 1, system, grid, values.dtype, **profile
    ) as file:
        file.write(values, 1)
    return path


@pytest.mark.parametrize(
    "degrees",
    [
        DEGREES,
        [[179.99, -16.8], [-179.99, -16.8], [-179.98, -16.81]],
        [[0, 89.99], [120, 89.99], [-120, 89.98]],
        [[200, 70], [200.5, 70.1], [201, 70]],
    ],
    ids=["Brisbane", "antimeridian", "pole", "0 to 360"],
)
def test_distances_are_those_on_the_ground(degrees):
    found, degrees = in_degrees(degrees), np.array(degrees)
    true = Geod(ellps="WGS84").inv(*degrees.T, *np.roll(degrees, 1, axis=0).T)[2]
    xy = found.survey.xy
    np.testing.assert_allclose(np.linalg.norm(xy - np.roll(xy, 1, axis=0), axis=1), true, rtol=1e-4)
    turn = found.coordinates.to_user(xy) - degrees
    np.testing.assert_allclose((turn + 180) % 360 - 180, 0, atol=1e-3)
    assert (found.coordinates.projected, found.area_unit) == (True, 1e6)
    assert "projected from WGS 84" in describe(found)


def test_kilometres_are_kept_apart_from_metres():
    np.testing.assert_allclose(in_degrees(units="km").survey.xy, in_degrees().survey.xy / 1000)
    found = problem(METRES / 1000, crs=UTM, units="km")
    assert not found.coordinates.projected
    np.testing.assert_allclose(transform(found.survey.xy, found.coordinates.working, UTM), METRES)


@pytest.mark.parametrize(("system", "at"), [("EPSG:3857", (10, 60)), ("EPSG:2263", (-74, 40.7))])
def test_stretched_systems_and_feet_become_true_metres(system, at):
    north = Geod(ellps="WGS84").fwd(*at, 0, 1000)[:2]
    xy = problem(transform([at, north], WGS84, system), crs=system).survey.xy
    assert np.linalg.norm(xy[1] - xy[0]) == pytest.approx(1000, abs=0.1)


@pytest.mark.parametrize(
    ("xy", "columns", "data", "message"),
    [
        (DEGREES, "xy", {"units": "m"}, r"look like longitude and latitude\. .*EPSG:4326"),
        (DEGREES[:, ::-1], "xy", {}, "look like latitude and longitude, swapped"),
        (DEGREES, "xy", {"crs": UTM}, "is not in degrees"),
        (DEGREES, ("lat", "lon"), {}, "row 1: .* seem to be swapped"),
        (METRES, ("lon", "lat"), {}, "is not a longitude and latitude"),
        (METRES[:, ::-1], "xy", {"crs": UTM}, "would not if swapped"),
        (METRES, "xy", {"crs": UTM, "units": "km"}, "cannot all be in"),
        (DEGREES * [[1, 1], [1, -1], [1, 1], [1, 1]], ("lon", "lat"), {}, "'T1' is 6,0.. km from"),
        (METRES, "xy", {"crs": "foo"}, "No coordinate system is called 'foo'"),
        (METRES, "xy", {"crs": 4978}, "not the system of a map"),
    ],
)
def test_doubtful_coordinates_are_questioned(xy, columns, data, message):
    with pytest.raises(InputError, match=message):
        problem(xy, columns, **data)


def test_what_only_resembles_degrees_is_left_alone():
    grid = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    for xy in (grid * 0.6 + 0.2, grid * 7.777 + 15, grid + 10):
        np.testing.assert_array_equal(problem(xy).survey.xy, xy)
    np.testing.assert_array_equal(problem(DEGREES, crs="local").survey.xy, DEGREES)
    assert "x looks like a UTM northing" in describe(problem(METRES[:, ::-1]))


def test_swapped_degrees_show_against_the_polygon(tmp_path):
    area = geojson(tmp_path / "a.json", shapely.box(4, 51, 4.1, 51.1))
    with pytest.raises(InputError, match=r"\(51.05, 4.05\).*swapped"):
        in_degrees([[51.05, 4.05], [51.06, 4.06]], space={"polygon": area})


def test_fixes_in_degrees_join_traps_in_metres():
    fixes = pd.DataFrame(DEGREES[:1], columns=["lon", "lat"]).assign(individual="ann")
    marked = {
        "telemetry": fixes,
        "individuals": fixes[["individual"]],
        "encounters": pd.DataFrame(columns=["individual", "trap", "occasion"]),
    }
    np.testing.assert_allclose(problem(crs=UTM, **marked).survey.fixes.xy, METRES[:1])
    with pytest.raises(InputError, match=r"telemetry.*Set \[data\] crs"):
        problem(**marked)


def test_polygons_of_every_format_are_reprojected(tmp_path):
    albers = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3577"}}
    for path in (
        geojson(tmp_path / "degrees.geojson", moved(SQUARE, WGS84)),
        geojson(tmp_path / "named.geojson", moved(SQUARE, "EPSG:3577"), crs=albers),
        gis_file(tmp_path / "area.shp", moved(SQUARE, "EPSG:3577"), "EPSG:3577"),
        gis_file(tmp_path / "area.gpkg", moved(SQUARE, WGS84), WGS84),
    ):
        found = problem(crs=UTM, space={"polygon": path}, output={"regions": path})
        for shape in (found.space.geometry, *found.regions.values()):
            assert shapely.hausdorff_distance(shape, SQUARE) < 0.1
    assert list(found.regions) == ["Forêt"]
    assert in_degrees(space={"polygon": path}).space.area == pytest.approx(4e6, rel=1e-3)
    with pytest.raises(InputError, match=r"Set \[data\] crs"):
        problem(space={"polygon": tmp_path / "degrees.geojson"})


def test_a_layer_is_chosen_by_name(tmp_path):
    for layer, shape in (("park", SQUARE), ("wider", SQUARE.buffer(100))):
        path = gis_file(tmp_path / "two.gpkg", shape, UTM, layer)
    with pytest.raises(InputError, match=r"any of park, wider. Name it in \[space\] layer"):
        problem(space={"polygon": path})
    assert problem(space={"polygon": path, "layer": "park"}).space.area == 4e6


def test_a_space_may_cross_the_antimeridian(tmp_path):
    traps, whole = [[179.99, -16.8], [-179.99, -16.8]], shapely.box(179.9, -16.9, 180.1, -16.7)
    halves = [shapely.box(179.9, -16.9, 180, -16.7), shapely.box(-180, -16.9, -179.9, -16.7)]
    area = Geod(ellps="WGS84").geometry_area_perimeter(whole)[0]
    for space in (
        {"polygon": geojson(tmp_path / "cut.json", shapely.MultiPolygon(halves))},
        {"polygon": shapely.box(179.9, -16.9, -179.9, -16.7)},
        {"bounds": {"x": [179.9, 180.1], "y": [-16.9, -16.7]}},
    ):
        assert in_degrees(traps, space=space).space.area == pytest.approx(area, rel=1e-4)


def test_pixels_in_degrees_become_square_ones():
    steps = np.stack(np.meshgrid(np.arange(20), np.arange(20)), axis=-1).reshape(-1, 2)
    for middles, area in (
        (transform(CORNER + 50 + 100 * steps, UTM, WGS84), 4e6),
        (DEGREES[0] - 0.01 + 0.002 * steps, 3960 * 4432),
    ):
        table = pd.DataFrame(middles, columns=["lon", "lat"]).assign(north=middles[:, 1])
        found = in_degrees(space={"pixels": table, "pixel_size": 100})
        assert found.space.area == pytest.approx(area, rel=0.02)
        latitude = found.coordinates.to_user(found.space.middles)[:, 1]
        np.testing.assert_allclose(found.space.covariates["north"], latitude, atol=0.00101)


def with_raster(raster, size=200, **data):
    space = {"bounds": BOUNDS, "pixel_size": size, "rasters": {"cover": raster}}
    return problem(space=space, model={"density": "~ cover"}, **data).space


def test_a_raster_is_averaged_over_each_pixel(tmp_path):
    values = np.random.default_rng(0).random((20, 20))
    values[0, 0] = np.nan
    for system in (UTM, None):
        space = with_raster(geotiff(tmp_path / "a.tif", values, system))
        blocks = np.nanmean(values.reshape(10, 2, 10, 2), axis=(1, 3))
        np.testing.assert_allclose(space.covariates["cover"], blocks[::-1].T.ravel())


@pytest.mark.parametrize("turn", [0, 0.5])
def test_a_raster_is_reprojected_onto_upright_or_turned_pixels(tmp_path, turn):
    corner = DEGREES[0] - 0.05
    lon, lat = np.meshgrid(*(start + 0.0005 * (np.arange(200) + 0.5) for start in corner))
    path = geotiff(tmp_path / "a.tif", (lon + 2 * lat)[::-1], WGS84, corner, 0.0005)
    steps = (np.arange(-5, 6)[:, None] + 1j * np.arange(-5, 6)).ravel() * 200 * np.exp(1j * turn)
    table = pd.DataFrame(CORNER + 1000 + np.column_stack([steps.real, steps.imag]), columns=[*"xy"])
    space = problem(
        crs=UTM, space={"pixels": table, "pixel_size": 200, "rasters": {"z": path}}
    ).space
    right = transform(space.middles, UTM, WGS84) @ [1, 2]
    np.testing.assert_allclose(space.covariates["z"], right, atol=3e-4, rtol=0)


def test_classes_are_never_averaged(tmp_path):
    codes = np.tile(np.array([[10, 10], [10, 30]], dtype="uint8"), (10, 10))
    codes[:10] = 30
    path = geotiff(tmp_path / "a.tif", codes)
    with pytest.raises(InputError, match="categorical = true"):
        with_raster(path)
    cover = with_raster({"file": path, "categorical": True}).covariates["cover"]
    assert cover.value_counts().to_dict() == {"10": 50, "30": 50}
    assert set(with_raster({"file": path, "categorical": False}).covariates["cover"]) == {15, 30}


def test_pixels_without_data_are_dropped_or_filled_only_when_asked(tmp_path):
    values = np.tile(np.arange(20) + 0.5, (20, 1))
    values[:, :2] = -9999
    path = geotiff(tmp_path / "a.tif", values, nodata=-9999)
    with pytest.raises(InputError, match=r'no data in 10 of the 100 pixels.*missing = "drop"'):
        with_raster(path)
    assert with_raster({"file": path, "missing": "drop"}).area == 3.6e6
    filled = with_raster({"file": path, "missing": "nearest"})
    assert filled.covariates["cover"][:30].tolist() == [3] * 20 + [5] * 10
    with pytest.raises(InputError, match="no data anywhere"):
        with_raster(geotiff(tmp_path / "far.tif", values, corner=CORNER + 9000))


def test_a_rasters_path_is_relative_to_the_config(tmp_path):
    text = '[space]\npixel_size = 1\nrasters = { a = "a.tif", b = { file = "b.tif", bnad = 2 } }'
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match="Did you mean band"):
        load_config(tmp_path / "c.toml")
    rasters = load_config(tmp_path / "c.toml", ["space.rasters.b.bnad="]).space.rasters
    assert [raster.file for raster in rasters.values()] == [tmp_path / "a.tif", tmp_path / "b.tif"]


def test_only_geotiffs_are_opened(tmp_path):
    (tmp_path / "a.tif").write_text(
        '<VRTDataset rasterXSize="1" rasterYSize="1"><VRTRasterBand/></VRTDataset>'
    )
    with pytest.raises(InputError, match="not a GeoTIFF"):
        with_raster(tmp_path / "a.tif")


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    area = gis_file(tmp_path / "area.shp", SQUARE, UTM)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r'pip install "jscr\[gis\]"'):
        problem(space={"polygon": area})
    with pytest.raises(InputError, match=r'pip install "jscr\[raster\]"'):
        with_raster(tmp_path / "a.tif")
