import os
import zipfile

import pytest

from jscr import limits
from jscr.config import load_config
from jscr.data import read_table
from jscr.faults import InputError
from tests.support.small_surveys import faults_of


def test_large_files_are_refused_unread(tmp_path):
    path = tmp_path / "large"
    path.touch()
    os.truncate(path, limits.MAX_CONFIG_BYTES + 1)
    with pytest.raises(InputError, match="more than 1 MB"):
        load_config(path)
    os.truncate(path, limits.MAX_FILE_BYTES + 1)  # sparse, so it takes no room
    (fault,) = faults_of(tmp_path, toml='effort = "large"')
    assert "more than 1,000 MB" in fault
    (fault,) = faults_of(tmp_path, toml='[space]\npolygon = "large"')
    assert "more than 1,000 MB" in fault


def test_a_workbook_is_judged_by_its_unpacked_size(tmp_path):
    with zipfile.ZipFile(tmp_path / "traps.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "")
        archive.getinfo("sheet.xml").file_size = limits.MAX_FILE_BYTES + 1
    with pytest.raises(InputError, match="unpacked: It holds more than"):
        read_table(tmp_path / "traps.xlsx")


@pytest.mark.parametrize(
    ("toml", "tables", "message"),
    [
        ("", {"traps": ("trap,x,y\n", "a,1,2\n", 2_000_100)}, "2,000,000 rows, which is the limit"),
        (
            '[space]\npixels = "pixels.csv"\npixel_size = 1',
            {"pixels": ("x,y\n", "1,2\n", 5_000_100)},
            "5,000,000 rows, which is the limit",
        ),
        ("", {"counts": ("trap", ",o", 102_000)}, "the limits are 100,000 occasions"),
        ("[model]\nM = 50_000_001", {}, "the limit is 50,000,000"),
        ("[output]\nmap_cells = 5_000_001", {}, "the limit is 5,000,000"),
        ("[sampler]\nchains = 10_001", {}, "the limit is 10,000"),
        ("[study]\nreplicates = 1_000_001", {}, "the limit is 1,000,000"),
        (
            '[space]\nbuffer = 5000\npixel_size = 0.1\nrasters = { a = "a.tif" }',
            {},
            "pixels, and the limit is 5,000,000",
        ),
    ],
    ids=["traps", "pixels", "occasions", "M", "map cells", "chains", "replicates", "laid pixels"],
)
def test_too_many_are_refused_with_the_limit(tmp_path, toml, tables, message):
    texts = {key: start + part * times for key, (start, part, times) in tables.items()}
    (fault,) = faults_of(tmp_path, toml=toml, **texts)
    assert message in fault
