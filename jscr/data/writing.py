"""CSV files that are safe to open in a spreadsheet, and a survey as a folder of them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data.cells import inert
from jscr.data.survey import Survey


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    Path(path).write_bytes(table_text(table).encode())


def table_text(table: pd.DataFrame) -> str:
    """Numbers are written in full, missing values as empty cells, and text stays text."""
    safe = table.copy(deep=False)
    for name in table.select_dtypes(exclude="number"):
        safe[name] = table[name].map(lambda value: inert(str(value)), na_action="ignore")
    header = [inert(str(name)) for name in table.columns]
    return safe.to_csv(header=header, index=False, lineterminator="\n")


def write_survey(
    survey: Survey, folder: str | os.PathLike[str], *, marked: bool = False
) -> dict[str, Path]:
    """Write the survey's tables, and return their paths by their keys in `[data]`.

    `marked` writes the tables of individuals and encounters even if they are empty, as
    `marks = "known"` with no marked animal may want.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = {}
    for key, table in survey_tables(survey, marked).items():
        paths[key] = Path(folder, f"{key}.csv")
        write_table(table, paths[key])
    return paths


def survey_tables(survey: Survey, marked: bool) -> dict[str, pd.DataFrame]:
    traps, occasions, animals = (
        np.array(names, dtype=object)
        for names in (survey.traps, survey.occasions, survey.individuals)
    )
    seen, fixes, unidentified = survey.encounters, survey.fixes, survey.unidentified
    tables = {"traps": _beside(survey.trap_covariates, trap=traps, **_points(survey.xy))}
    if survey.counts is not None:
        tables["counts"] = _grid(traps, occasions, survey.counts.astype(int), "count")
    if survey.counts is None or (survey.effort != 1).any():
        tables["effort"] = _grid(traps, occasions, survey.effort, "effort")
    if marked or len(animals) or survey.counts is None or unidentified is not None:
        tables["individuals"] = _beside(survey.individual_covariates, individual=animals)
        tables["encounters"] = pd.DataFrame(
            {
                "individual": animals[seen.individual],
                "trap": traps[seen.trap],
                "occasion": occasions[seen.occasion],
                "count": seen.count.astype(int),
            }
        )
    if len(fixes.xy):
        tracked = animals[fixes.individual]
        tables["telemetry"] = pd.DataFrame({"individual": tracked, **_points(fixes.xy)})
    if unidentified is not None and unidentified.ndim == 1:
        totals = {"occasion": occasions, "count": unidentified.astype(int)}
        tables["unidentified"] = pd.DataFrame(totals)
    elif unidentified is not None:
        tables["unidentified"] = _long(traps, occasions, unidentified.astype(int), "count").query(
            "count > 0"
        )
    if survey.status_unseen is not None:
        every = _long(traps, occasions, survey.status_unseen.astype(int), "count")
        tables["status_unseen"] = every.query("count > 0")
    if len(survey.occasion_covariates.columns):
        tables["occasion_covariates"] = _beside(survey.occasion_covariates, occasion=occasions)
    return tables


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
