"""The book's originals, converted, against tables that were made from them independently."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest
import shapely

from jscr.examples import book, write_example
from jscr.space import read_polygon

SHARED = Path(__file__).resolve().parents[3] / "shared"

pytestmark = pytest.mark.skipif(
    not (SHARED / "data").is_dir(), reason="the book's data are not in ../shared"
)


def settings(path):
    config = tomllib.loads(path.read_text(encoding="utf-8"))
    return {
        (section, key): Path(value).name if str(value).endswith((".csv", ".geojson")) else value
        for section, entries in config.items()
        for key, value in entries.items()
    }


def table(path):
    frame = pd.read_csv(path, dtype={"trap": str})
    return frame.sort_values(list(frame.columns), ignore_index=True)


@pytest.mark.parametrize("name", ["parula", "wolverine", "raccoons", "geese"])
def test_tables_and_config_match_the_reference(name, tmp_path):
    original = SHARED / "data" / "rda" / getattr(book, name).original.file
    config = write_example(name, tmp_path, original)

    assert settings(config) == settings(SHARED / "cases" / f"{name}.toml")
    assert "Royle, Chandler, Sollmann" in config.read_text(encoding="utf-8")
    expected = list((SHARED / "data" / name).iterdir())
    assert {p.name for p in tmp_path.iterdir()} == {p.name for p in expected} | {"config.toml"}
    for path in expected:
        ours = tmp_path / path.name
        if path.suffix == ".csv":
            pd.testing.assert_frame_equal(table(ours), table(path), rtol=0, atol=1e-6)
        else:
            difference = shapely.symmetric_difference(read_polygon(ours), read_polygon(path))
            assert difference.area < 1e-5 * read_polygon(path).area
