"""secr's habitat mask, as `write.mask` writes it and `read.mask` reads it, as a space of pixels."""

from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data.headings import is_habitat, is_session
from jscr.data.table import Table
from jscr.faults import listing, refusal, strictly
from jscr.importing.account import Account, counted
from jscr.importing.columns import Columns
from jscr.importing.secr_files import read_mask
from jscr.importing.sessions import stack
from jscr.space import pixels

_HABITAT = "HABITAT"  # as DENSITY writes it: secr keeps the points where it is 1
_ROUNDING = 0.02  # of the spacing
_SAME_SPACING = 1e-3


def mask_space(paths: dict[str, Path], columns: Columns, in_degrees: bool) -> dict[str, object]:
    """The keys of `[space]`, from each session's mask. `in_degrees` is of the detectors."""
    masks = {path: _read(path, columns, in_degrees) for path in dict.fromkeys(paths.values())}
    (points, size), *others = masks.values()
    if any(abs(other / size - 1) > _SAME_SPACING for _, other in others):
        each = listing(f"{spacing:g} in {path.name}" for path, (_, spacing) in masks.items())
        problem = f"The sessions share one size of pixel, and the masks' spacing is {each}."
        raise refusal("--mask", problem, "Make them all with one spacing, in secr's make.mask.")
    if others:
        points = stack({label: masks[path][0] for label, path in paths.items()})
    return {"pixels": points, "pixel_size": size}


def _read(path: Path, columns: Columns, in_degrees: bool) -> tuple[pd.DataFrame, float]:
    """A mask's points with their covariates, and its spacing."""
    table, account = read_mask(path, columns), columns.account
    if in_degrees or table.is_in_degrees:
        problem = "A mask's points are a square grid, and longitudes and latitudes make none."
        raise refusal(table.source, problem, "Give the mask and the detectors as x and y.")
    account.notes += table.notes
    size = _spacing(strictly(table.points), table.source)
    table = _only_habitat(table, account)
    xy, covariates = strictly(table.points), table.covariates()
    pixels(xy, size, source=table.source, rows=table.rows)  # so that its faults name this file
    # secr keeps every point, and under these names a fit would ask which to keep.
    taken = [table.header[at] for at in table.others if _would_be_misread(table, at)]
    covariates = covariates.rename(columns={name: f"{name}_cov" for name in taken})
    account.note_named(
        taken,
        f"Every point of {table.source} is kept, whatever its {{}}, which is a covariate with _cov "
        "added to its name.",
    )
    columns.report(table, list(covariates.columns))
    account.imported.append(f"A mask of {counted(len(xy), 'points')}, {size:g} apart.")
    return pd.DataFrame(xy, columns=["x", "y"]).join(covariates), size


def _only_habitat(table: Table, account: Account) -> Table:
    if _HABITAT not in table.header or not _is_flag(table, at := table.header.index(_HABITAT)):
        return table
    kept = table.values(at) == 1
    account.leave_out((~kept).sum(), "points", f"{_HABITAT} is not 1 in {table.source}")
    return table.take(kept).with_roles(habitat=at)


def _would_be_misread(table: Table, at: int) -> bool:
    heading = table.header[at]
    is_mask = is_habitat(heading) and _is_flag(table, at) and not (table.values(at) == 1).all()
    return is_mask or is_session(heading)


def _is_flag(table: Table, at: int) -> bool:
    known = ~table[at].missing
    letters = np.isin(table[at].names, ("Y", "y", "N", "n"))
    return bool((np.isin(table.values(at), (0, 1)) | letters)[known].all())


def _spacing(xy: np.ndarray, source: str) -> float:
    """The median distance to a nearest neighbour, as in secr, without the points' rounding."""
    from scipy.spatial import KDTree

    points = np.unique(xy, axis=0)
    if len(points) < 2:
        raise refusal(source, "One point shows no spacing.", "Give every point of the mask.")
    rough = np.median(KDTree(points).query(points, k=[2])[0])
    gaps = np.concatenate([np.diff(np.unique(axis)) for axis in points.T])
    # On an upright grid, the errors of the steps from row to row cancel.
    steps = gaps[np.abs(gaps / rough - 1) < _ROUNDING]
    return float(f"{steps.mean() if 2 * len(steps) > len(gaps) else rough:.6g}")
