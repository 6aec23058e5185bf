"""A survey of six traps as files that a test can spoil, and ways to look at what is refused."""

from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import pytest

from jscr.faults import InputError
from jscr.surveys import load_problem

TABLES = {
    "traps": (
        "trap,x,y,habitat,height\n"
        "A,0,0,field,1.5\nB,100,0,wood,2\nC,200,0,field,0.5\n"
        "D,0,100,wood,2\nE,100,100,marsh,3\nF,200,100,field,1.5\n"
    ),
    "counts": "trap,occ1,occ2,occ3\nA,1,0,2\nB,0,0,0\nC,3,1,0\nD,0,2,0\nE,0,0,1\nF,4,0,0\n",
    "effort": "trap,occ1,occ2,occ3\nA,1,1,2\nB,1,0,2\nC,1,1,2\nD,1,1,2\nE,1,1,2\nF,1,1,0\n",
    "encounters": "individual,trap,occasion,count\nann,A,1,1\nann,B,3,2\nbob,E,2,1\n",
    "individuals": "individual,sex,age\nann,female,1\nbob,male,2\ncy,NA,2\n",
    "telemetry": "individual,x,y\ncy,10,20\ncy,-30,45.5\nann,60,0\n",
    "unidentified": "trap,occasion,count\nA,1,2\nC,2,1\n",
    "occasion_covariates": "occasion,rain\n1,0\n2,4.5\n3,1\n",
}
COUNTED = ("traps", "counts")
IDENTIFIED = ("traps", "encounters", "effort")
RESIGHTED = ("traps", "counts", "effort", "encounters", "individuals")


def write_config(folder, keys=COUNTED, toml="", **tables):
    """`tables` add or replace a table's text. `toml` follows the lines of `[data]`."""
    texts = {key: TABLES[key] for key in keys} | tables
    for key, text in texts.items():
        (folder / f"{key}.csv").write_text(text, encoding="utf-8")
    lines = [f'{key} = "{key}.csv"' for key in texts if key in TABLES]
    (folder / "config.toml").write_text("\n".join(["[data]", *lines, toml]), encoding="utf-8")
    return folder / "config.toml"


def problem_of(folder, keys=COUNTED, toml="", **tables):
    return load_problem(write_config(folder, keys, toml, **tables))


def faults_of(folder, keys=COUNTED, toml="", **tables):
    with pytest.raises(InputError) as caught:
        problem_of(folder, keys, toml, **tables)
    return [str(fault) for fault in caught.value.faults]


def spoilt(key, old, new):
    assert old in TABLES[key]
    return {key: TABLES[key].replace(old, new)}


def assert_same(first, second):
    """Records of arrays and frames, such as two surveys, hold equal values."""
    if is_dataclass(first):
        for field in fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            assert_same(first[key], second[key])
    elif isinstance(first, pd.DataFrame):
        pd.testing.assert_frame_equal(first, second, check_dtype=False, check_column_type=False)
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    else:
        assert first == second
