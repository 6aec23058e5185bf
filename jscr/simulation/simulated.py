"""One simulated survey, the config that fits it, and its folder."""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jscr.config import Config
from jscr.config.origin import PATH_KEYS
from jscr.config.values import is_frame
from jscr.data import write_table
from jscr.data.survey import Segments
from jscr.data.writing import geojson_text, with_session_column
from jscr.faults import Faults
from jscr.problem.problem import Problem
from jscr.results.folder import RECORD, replacing_results
from jscr.simulation.setting import Setting, Simulator, replicate_key
from jscr.space import StateSpace

_log = logging.getLogger(__name__)

CONFIG, TRUTH, CENTERS = "config.toml", "truth.csv", "true_centers.csv"
_HEADING = f"# Fits the simulated survey in this folder. The true values are in {TRUTH}.\n\n"


@dataclass(frozen=True, eq=False, repr=False)
class Simulated:
    """A simulated survey, with the truth behind it. `jscr.simulate` makes one.

    Attributes:
        truth: A dict of the true values, by the names that a fit reports.
        centers: A DataFrame with a row for each of the N animals, as in true_centers.csv.
    """

    truth: dict[str, float]
    survey: Any  # a `Survey`; or with several sessions, a dict of them by their labels
    centers: pd.DataFrame
    _setting: Setting
    _simulator: Simulator

    def __repr__(self) -> str:
        if isinstance(self.survey, dict):
            return f"<jscr Simulated: {len(self.survey):,} sessions>"
        return f"<jscr Simulated: {len(self.survey.traps):,} traps, N {self.truth['N']:,}>"

    @cached_property
    def config(self) -> Config:
        """A `Config` that fits the survey on its true state space. Its tables are in memory."""
        return _refitting_config(self._setting, self._simulator, self.survey)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the truth and a `config.toml`: all of them, or none."""
        truth = pd.DataFrame(self.truth.items(), columns=["parameter", "value"])
        tables, source = {TRUTH: truth, CENTERS: self.centers}, self._setting.problem.config
        _save(Path(os.path.expanduser(folder)), self.config, tables, source)


def simulate(config: Config, simulator: Simulator) -> Simulated:
    """One survey from the config's `[design]` and `[truth]`, seeded by `[sampler] seed`."""
    setting, key = simulator.read_setting(config), replicate_key(config.sampler.seed)
    for caveat in setting.caveats:
        _log.warning("%s", caveat)
    # A seed gives the same survey whatever precision the caller works in.
    with jax.enable_x64(False):
        return Simulated(*simulator.simulate(setting, key), setting, simulator)


def simulated_problem(simulated: Simulated) -> Problem:
    """The problem that fits a simulated survey, without the detour through its tables."""
    return simulated._simulator.with_survey(simulated._setting.problem, simulated.survey)


def _refitting_config(setting: Setting, simulator: Simulator, survey: Any) -> Config:
    problem, factors = setting.problem, setting.design.factors
    given, units = problem.config.sections(), problem.config.data.units
    model, own = given.get("model", {}), simulator.sections(problem, survey)
    if not problem.marked_by_place:
        model.pop("marking", None)
    return Config(
        data={**own["data"], "units": units, "distant_traps": problem.config.data.distant_traps},
        space=_space_keys(problem),
        model=model,
        marking=own.get("marking"),
        priors=given.get("priors"),
        sampler=given.get("sampler"),
        output={**given.get("output", {}), "regions": problem.regions or None},
        # A level that no marked animal happens to show is still one of the model's.
        design={"factors": factors} if factors else None,
    )


def _space_keys(problem: Problem) -> dict[str, Any]:
    keys, space = problem.config.sections().get("space", {}), problem.space
    if problem.segments:
        return _stream_keys(problem.segments, with_distances="distances" in keys)
    assert space is not None
    if space.middles is None:
        return {"polygon": space.geometry} if "polygon" in keys else dict(keys)
    pixels = [_pixels(part.space) for part in problem.parts if part.space]
    is_shared = all(own.equals(pixels[0]) for own in pixels)
    return {
        "pixels": pixels[0] if is_shared else with_session_column(problem.sessions, pixels),
        "pixel_size": keys["pixel_size"],
        "centers": keys.get("centers") if space.categorical else "continuous",
    }


def _pixels(space: StateSpace) -> pd.DataFrame:
    assert space.middles is not None
    own = replace(space, constants=None)  # the sessions table has those
    pixels = own.covariates_at(space.middles, np.arange(len(space.middles)))
    return pixels[["x", "y", *pixels.columns.drop(["x", "y"])]]


def _save(folder: Path, fit: Config, tables: Mapping[str, pd.DataFrame], source: Config) -> None:
    """`fit` holds its tables and shapes in memory. `source` is the config that was simulated."""
    files: dict[str, Any] = dict(tables)
    names: dict[str, dict[str, str]] = {}
    for section, key, content in _inputs(fit):
        stem = f"marking_{key}" if section == "marking" else key
        name = f"{stem}.csv" if is_frame(content) else f"{stem}.geojson"
        files[name] = content if is_frame(content) else _geojson(content, key)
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
        if key in PATH_KEYS.get(section, ()) and not isinstance(content, int)
    ]


def _geojson(shapes: Any, key: str) -> str:
    named = shapes if isinstance(shapes, dict) else {"state space": shapes}
    return geojson_text(named, "trap" if key == "areas" else "name")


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


def _stream_keys(segments: Segments, with_distances: bool) -> dict[str, Any]:
    names, (x, y) = np.array(segments.names, object), segments.xy.T
    keys = {"segments": pd.DataFrame({"segment": names, "x": x, "y": y}).join(segments.covariates)}
    if with_distances:
        start, end = np.nonzero(~np.eye(len(names), dtype=bool))
        pairs = {"from": names[start], "to": names[end], "distance": segments.distances[start, end]}
        keys["distances"] = pd.DataFrame(pairs)
    return keys
