from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyproj import CRS, Transformer

from jscr.space import Coordinates
from tests.support.made_up_runs import made_up_run, marked_problem, result_of

rasterio = pytest.importorskip("rasterio", reason="GeoTIFF needs the raster extra")

UTM, DEGREES = CRS("EPSG:32756").to_wkt(), CRS("EPSG:4326").to_wkt()
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
ROTATED = (100 * np.argwhere(np.ones((12, 10))) - 500) @ TURN + 150
SPACES = {
    "rectangle": {},
    "rotated": {
        "space__buffer": None,
        "space__pixels": pd.DataFrame(ROTATED, columns=["x", "y"]),
        "space__pixel_size": 100,
    },
}


def around(longitude):
    return Coordinates(DEGREES, CRS(f"+proj=laea +lat_0=-17 +lon_0={longitude}").to_wkt())


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("jscr.results.report.page.render_report", lambda *_: "")


def saved(folder, space, coordinates):
    problem = marked_problem(**SPACES[space])
    problem = replace(problem, survey=replace(problem.survey, coordinates=coordinates))
    result_of(made_up_run(problem)).save(folder)
    return pd.read_csv(folder / "density.csv")


@pytest.mark.parametrize(
    ("space", "coordinates"),
    [
        ("rectangle", Coordinates()),
        ("rotated", Coordinates(UTM, UTM)),
        ("rotated", around(30)),
        ("rectangle", around(180)),
    ],
    ids=["no system", "rotated", "projected", "on the date line"],
)
def test_the_raster_has_each_cells_density_at_its_place(tmp_path, space, coordinates):
    table = saved(tmp_path, space, coordinates)
    x = table["x"] % 360 if coordinates.projected else table["x"]
    with rasterio.open(tmp_path / "density.tif") as raster:
        assert raster.descriptions == tuple(table.columns[3:])
        assert raster.crs == (coordinates.user and rasterio.CRS.from_wkt(coordinates.user))
        assert (raster.transform.b, raster.transform.d, raster.transform.e < 0) == (0, 0, True)
        values = list(raster.sample(zip(x, table["y"], strict=True)))
        assert raster.width < 100
        assert np.isnan(raster.read(1)[0, 0]) or space == "rectangle"
    np.testing.assert_allclose(values, table.iloc[:, 3:], rtol=1e-6)


def test_tables_are_in_the_users_coordinates(tmp_path):
    saved(tmp_path, "rectangle", coordinates := around(30))
    centers = pd.read_csv(tmp_path / "centers.csv")
    to_metres = Transformer.from_crs(DEGREES, coordinates.working, always_xy=True).transform
    np.testing.assert_allclose(to_metres(centers["x"], centers["y"]), [[0, 100, 200]] * 2, atol=5)


def test_without_rasterio_the_rest_is_written_and_an_older_raster_goes(tmp_path, monkeypatch):
    saved(tmp_path, "rectangle", Coordinates())
    monkeypatch.setattr("jscr.results.density.find_spec", lambda _: None)
    assert len(saved(tmp_path, "rotated", Coordinates())) == 120
    assert not (tmp_path / "density.tif").exists()
