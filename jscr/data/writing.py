"""Writing tables and surveys as CSV files that are safe to open in a spreadsheet."""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from shapely.geometry import mapping

from jscr.data.cells import inert
from jscr.data.survey import ShownClasses, Survey
from jscr.faults import Fault, InputError, refusal
from jscr.staging import staging_folder


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a DataFrame to `path` as UTF-8 CSV, formatted as by `table_text`."""
    Path(path).write_bytes(table_text(table).encode())


def table_text(table: pd.DataFrame) -> str:
    """Format as CSV: numbers in full, missing values empty, and formula-like text escaped."""
    safe = table.copy(deep=False)
    for name in table.select_dtypes(exclude="number"):
        safe[name] = table[name].map(lambda value: inert(str(value)), na_action="ignore")
    header = [inert(str(name)) for name in table.columns]
    return safe.to_csv(header=header, index=False, lineterminator="\n")


def geojson_text(shapes: Mapping[str, Any], key: str) -> str:
    """Format shapely geometries as GeoJSON features, each with its name under `key`."""
    features = [
        {"type": "Feature", "properties": {key: name}, "geometry": mapping(shape)}
        for name, shape in shapes.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def survey_tables(survey: Survey, marked: bool, long: bool = False) -> dict[str, Any]:
    """The survey's tables by their keys in `[data]`. `areas` is its polygons by name.

    `marked` gives the tables of individuals and encounters even if they are empty, as
    `marks = "known"` with no marked animal may want. `long` gives the effort in any case, and no
    table with a column for each occasion, so that several sessions' tables can be stacked.
    """
    traps, occasions, animals = (
        np.array(names, dtype=object)
        for names in (survey.traps, survey.occasions, survey.individuals)
    )
    seen, fixes, unidentified = survey.encounters, survey.fixes, survey.unidentified
    tables: dict[str, Any] = {}
    by_cell = _long if long else _grid
    if survey.areas is None:
        tables["traps"] = _beside(survey.trap_covariates, trap=traps, **_points(survey.xy))
    else:
        tables["areas"] = dict(zip(survey.traps, survey.areas, strict=True))
        if len(survey.trap_covariates.columns):
            tables["traps"] = _beside(survey.trap_covariates, trap=traps)
    if survey.counts is not None:
        tables["counts"] = by_cell(traps, occasions, survey.counts.astype(int), "count")
    if long or survey.counts is None or (survey.effort != 1).any():
        tables["effort"] = by_cell(traps, occasions, survey.effort, "effort")
    if marked or len(animals) or survey.counts is None or unidentified is not None:
        tables["individuals"] = _beside(survey.individual_covariates, individual=animals)
        who, where, when = animals[seen.individual], traps[seen.trap], occasions[seen.occasion]
        records = {"individual": who, "trap": where, "occasion": when}
        if survey.areas is None:
            records["count"] = seen.count.astype(int)
        else:
            records |= _points(survey.encounter_xy)
        if seen.died is not None:
            records["died"] = seen.died.astype(int)
        tables["encounters"] = pd.DataFrame(records)
    if len(fixes.xy):
        tracked = animals[fixes.individual]
        tables["telemetry"] = pd.DataFrame({"individual": tracked, **_points(fixes.xy)})
    if unidentified is not None and unidentified.ndim == 1:
        totals = {"occasion": occasions, "count": unidentified.astype(int)}
        tables["unidentified"] = pd.DataFrame(totals)
    elif unidentified is not None:
        tables["unidentified"] = _nonzero_counts(traps, occasions, unidentified)
    for key, shown in survey.shown_classes.items():
        tables[key] = _by_class(traps, occasions, getattr(survey, key), shown, key == "counts")
    if survey.status_unseen is not None:
        tables["status_unseen"] = _nonzero_counts(traps, occasions, survey.status_unseen)
    if len(survey.occasion_covariates.columns):
        tables["occasion_covariates"] = _beside(survey.occasion_covariates, occasion=occasions)
    return tables


def with_session_column(
    labels: Iterable[str], tables: Iterable[pd.DataFrame | None]
) -> pd.DataFrame:
    """The sessions' tables, one under another. A session may have none."""
    own = {label: x for label, x in zip(labels, tables, strict=True) if x is not None}
    with_rows = {label: table for label, table in own.items() if len(table)}
    stacked = pd.concat(with_rows or own, names=["session"])
    return stacked.reset_index("session").reset_index(drop=True)


def write_files(files: dict[str, str], out: Path) -> None:
    """Write texts into the folder `out` under their names: all of them, or none.

    Raises:
        InputError: If a file already exists with other content, or the folder cannot be written.
    """
    try:
        present = {name for name in files if (out / name).exists() or (out / name).is_symlink()}
        if changed := sorted(name for name in present if not _holds(out / name, files[name])):
            problem = "This file exists, and differs from the one to be written."
            remedy = "Choose another folder with --out, or move the file away."
            raise InputError(Fault(str(out / name), problem, remedy) for name in changed)
        if missing := {name: text for name, text in files.items() if name not in present}:
            _write_all(missing, out)
    except OSError as error:
        problem = f"The files cannot be written here ({error.strerror})."
        remedy = "Give --out a folder that you can write to, on a disk with room."
        raise refusal(str(out), problem, remedy) from None


def _points(xy: np.ndarray) -> dict[str, np.ndarray]:
    return {"x": xy[:, 0].astype(float), "y": xy[:, 1].astype(float)}


def _beside(covariates: pd.DataFrame, /, **columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(columns).join(covariates.reset_index(drop=True))


def _grid(traps: np.ndarray, occasions: np.ndarray, values: np.ndarray, role: str) -> pd.DataFrame:
    """Wide where the occasions are numbers. Other labels might not survive as headings."""
    if not all(label.isdecimal() for label in occasions):
        return _long(traps, occasions, values, role)
    columns = pd.DataFrame(values, columns=[f"occ{label}" for label in occasions])
    return _beside(columns, trap=traps)


def _long(traps: np.ndarray, occasions: np.ndarray, values: np.ndarray, role: str) -> pd.DataFrame:
    where, when = np.repeat(traps, len(occasions)), np.tile(occasions, len(traps))
    return pd.DataFrame({"trap": where, "occasion": when, role: values.ravel()})


def _nonzero_counts(traps: np.ndarray, occasions: np.ndarray, counts: np.ndarray) -> pd.DataFrame:
    return _long(traps, occasions, counts.astype(int), "count").query("count > 0")


def _by_class(
    traps: np.ndarray, occasions: np.ndarray, whole: np.ndarray, shown: ShownClasses, zeros: bool
) -> pd.DataFrame:
    """Long. A cell's records that show no class come first, and with `zeros` even if they are 0."""
    counts = np.concatenate([(whole - shown.counts.sum(-1))[..., None], shown.counts], -1)
    *trap, occasion, which = kept = np.nonzero((counts > 0) | (np.arange(counts.shape[-1]) < zeros))
    where = {"trap": traps[trap[0]]} if trap else {}
    levels = shown.levels.reindex(which - 1)
    return _beside(levels, **where, occasion=occasions[occasion], count=counts[kept].astype(int))


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes().splitlines() == text.encode().splitlines()


def _write_all(files: dict[str, str], out: Path) -> None:
    new_folders = [folder for folder in (out, *out.parents) if not folder.exists()]
    placed = []
    try:
        out.mkdir(parents=True, exist_ok=True)
        with staging_folder(out, ".writing-") as staging:
            for name, text in files.items():
                Path(staging, name).write_bytes(text.encode())
            # The config comes last, so that a killed run never leaves one without its tables.
            for name in sorted(files, key=lambda name: name == "config.toml"):
                placed.append(Path(staging, name).replace(out / name))
    except BaseException:
        for path in placed:
            path.unlink()
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()
        raise
