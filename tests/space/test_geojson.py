import json

import pytest

from jscr.faults import InputError
from jscr.space import read_polygon, read_regions


def square(left, side=2, *height):
    corners = [(0, 0), (side, 0), (side, side), (0, side), (0, 0)]
    return {"type": "Polygon", "coordinates": [[[left + x, y, *height] for x, y in corners]]}


def feature(geometry, **properties):
    return {"type": "Feature", "properties": properties or None, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": features}


@pytest.fixture
def save(tmp_path):
    def write(document, encoding="utf-8"):
        path = tmp_path / "area.geojson"
        path.write_text(json.dumps(document, ensure_ascii=False), encoding=encoding)
        return path

    return write


@pytest.mark.parametrize(
    ("document", "area"),
    [
        (square(0), 4),
        (feature(square(0, 2, 350.5)), 4),
        (collection(feature(square(0)), feature(square(1)), feature(None)), 6),
        (collection(feature({"type": "Point", "coordinates": [1, 1]}), feature(square(0))), 4),
        ({"type": "GeometryCollection", "geometries": [square(0), square(5)]}, 8),
        ({"type": "MultiPolygon", "coordinates": [square(x)["coordinates"] for x in (0, 1)]}, 6),
        ({"type": "Polygon", "coordinates": [[[0, 0], [4, 0], [0, 4]]]}, 8),
        (
            {
                "type": "Polygon",
                "coordinates": [*square(0, 4)["coordinates"], [[1, 1], [2, 1], [1, 2], [1, 1]]],
            },
            15.5,
        ),
    ],
)
def test_layouts(save, document, area):
    geometry = read_polygon(save(document))
    assert geometry.area == area
    assert not geometry.has_z


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(save, encoding):
    assert list(read_regions(save(feature(square(0), name="Forêt"), encoding))) == ["Forêt"]


def test_region_names(save):
    named = [feature(square(3 * i), id=i, UNIT_NAME=n) for i, n in enumerate(["007", 7, " 007"])]
    regions = read_regions(save(collection(*named, feature(square(20)))))
    assert {name: shape.area for name, shape in regions.items()} == {
        "007": 8,
        "7": 4,
        "region 4": 4,
    }


@pytest.mark.parametrize(
    ("rings", "message"),
    [
        ([[[0, 0], [2, 2], [2, 0], [0, 2], [0, 0]]], r"Feature 1 .* Self-intersection\[1 1\]"),
        ([[[0, 0], [1, 1]]], "do not form a polygon"),
        ([[0, 0], [1, 0], [0, 1]], "do not form a polygon"),
        ([[[0, 0], [1, None], [0, 1]]], "do not form a polygon"),
        ([], "holds no Polygon"),
    ],
)
def test_bad_rings(save, rings, message):
    with pytest.raises(InputError, match=message):
        read_polygon(save({"type": "Polygon", "coordinates": rings}))


def test_unreadable_files(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_polygon(tmp_path / "absent.geojson")
    (tmp_path / "area.shp").write_bytes(b"\x00\x00\x27\x0a\xff\xfe")
    with pytest.raises(InputError, match=r"Keep a shapefile's \.shx"):
        read_polygon(tmp_path / "area.shp")
    (tmp_path / "area.kml").write_text("<kml/>")
    with pytest.raises(InputError, match="not GeoJSON"):
        read_polygon(tmp_path / "area.kml")
