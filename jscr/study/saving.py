"""A simulated survey as a folder that needs nothing outside it."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from shapely.geometry import mapping

from jscr.config import Config
from jscr.config.origin import PATH_KEYS
from jscr.config.values import is_frame
from jscr.data import write_table
from jscr.faults import Faults
from jscr.results.folder import RECORD, replacing_results

CONFIG, TRUTH, CENTERS = "config.toml", "truth.csv", "true_centers.csv"
_HEADING = f"# Fits the simulated survey in this folder. The true values are in {TRUTH}.\n\n"


def save_simulation(
    folder: Path, fit: Config, truth: Mapping[str, float], animals: pd.DataFrame, source: Config
) -> None:
    """`fit` holds its tables and shapes in memory. `source` is the config that was simulated."""
    files: dict[str, Any] = {
        TRUTH: pd.DataFrame({"parameter": list(truth), "value": list(truth.values())}),
        CENTERS: animals,
    }
    names: dict[str, dict[str, str]] = {}
    for section, key, content in _inputs(fit):
        stem = f"marking_{key}" if section == "marking" else key
        name = f"{stem}.csv" if is_frame(content) else f"{stem}.geojson"
        files[name] = content if is_frame(content) else _geojson(content)
        names.setdefault(section, {})[key] = name
    _require_replaceable(folder, [*files, CONFIG], source)
    with replacing_results(folder) as staging:
        paths = {
            section: {key: staging / name for key, name in own.items()}
            for section, own in names.items()
        }
        files[CONFIG] = _HEADING + fit.with_keys(paths).to_toml(staging)
        for name, content in files.items():
            if is_frame(content):
                write_table(content, staging / name)
            else:
                (staging / name).write_text(content, encoding="utf-8")


def _inputs(config: Config) -> list[tuple[str, str, Any]]:
    return [
        (section, key, content)
        for section, keys in config.sections().items()
        for key, content in keys.items()
        if key in PATH_KEYS.get(section, ())
    ]


def _geojson(shapes: Any) -> str:
    named = shapes if isinstance(shapes, dict) else {"state space": shapes}
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": mapping(shape)}
        for name, shape in named.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _require_replaceable(folder: Path, names: Iterable[str], source: Config) -> None:
    """Only an earlier simulation may be replaced: a `counts.csv` could be a season's field work."""
    read = [source.file, *(content for _, _, content in _inputs(source))]
    inputs = {os.path.realpath(path) for path in read if isinstance(path, Path)}
    was_simulated = all(os.path.isfile(folder / name) for name in (TRUTH, CENTERS))
    faults, remedy = Faults(), "Choose another output folder."
    for path in (folder / name for name in (*names, RECORD)):
        if os.path.realpath(path) in inputs:
            faults.add(str(path), "The simulation reads this file, and would replace it.", remedy)
        elif os.path.isdir(path) or (os.path.lexists(path) and not was_simulated):
            faults.add(str(path), "This would be replaced, and no simulation wrote it.", remedy)
    faults.raise_any()
