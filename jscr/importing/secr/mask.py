"""secr's habitat mask, from R or as `write.mask` writes it, as a space of pixels."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data.headings import is_habitat, is_session
from jscr.data.r_files import RValue, is_r_file, read_r_file
from jscr.data.r_tables import frame_of, is_table
from jscr.data.reading import from_frame, noting_factors
from jscr.data.sheets import read_content
from jscr.data.table import Table
from jscr.faults import listing, refusal, strictly
from jscr.importing.account import Account, counted
from jscr.importing.columns import Columns
from jscr.importing.options import SecrOptions
from jscr.importing.secr.files import read_mask
from jscr.importing.secr.saved import choose, saved_sessions
from jscr.importing.secr.sources import note_shared, shared_out
from jscr.importing.secr.survey import Survey
from jscr.importing.sessions import stack
from jscr.space import pixels

_HABITAT = "HABITAT"  # as DENSITY writes it: secr keeps the points where it is 1
_ROUNDING = 0.02  # of the spacing
_SAME_SPACING = 1e-3


@dataclass(frozen=True)
class _Mask:
    """A mask's points with their covariates, and its spacing."""

    source: str
    points: pd.DataFrame
    spacing: float


def mask_space(
    captures: Path, survey: Survey, columns: Columns, options: SecrOptions, in_degrees: bool
) -> dict[str, object]:
    """The keys of `[space]`, if there is a mask. `in_degrees` is of the detectors."""
    labels, account = list(survey.sessions), columns.account
    if not options.mask and not options.mask_object:
        return {}
    paths, names = (
        shared_out(
            key, getattr(options, key) or [(None, usual)], survey.every_label, labels, account
        )
        for key, usual in (("mask", captures), ("mask_object", None))
    )
    if options.mask:
        note_shared("mask", paths, account)
    masks: dict[str, _Mask] = {}
    for path, name in dict.fromkeys((paths[label], names[label]) for label in labels):
        own = [label for label in labels if (paths[label], names[label]) == (path, name)]
        masks |= _read(path, name, own, survey.every_label, columns, in_degrees)
    first, *others = (masks[label] for label in labels)
    if any(abs(other.spacing / first.spacing - 1) > _SAME_SPACING for other in others):
        each = listing(dict.fromkeys(f"{x.spacing:g} in {x.source}" for x in masks.values()))
        problem = f"The sessions share one size of pixel, and the masks' spacing is {each}."
        raise refusal("--mask", problem, "Make them all with one spacing, in secr's make.mask.")
    if all(other.points.equals(first.points) for other in others):
        return {"pixels": first.points, "pixel_size": first.spacing}
    each_points = {label: masks[label].points for label in labels}
    return {"pixels": stack(each_points), "pixel_size": first.spacing}


def _read(
    path: Path,
    name: str | None,
    labels: list[str],
    every: list[str],
    columns: Columns,
    in_degrees: bool,
) -> dict[str, _Mask]:
    """The mask of each of the sessions `labels`, which are among `every` one of the survey."""
    account, content = columns.account, read_content(path, "mask")
    file = read_r_file(content, path.name, columns.options.encoding) if is_r_file(content) else None
    if not (saved := file and choose(file, name, "mask", "--mask-object")):
        if file and not file.find(is_table):
            raise file.lacking("mask")
        table = read_mask(path, name, columns)
        size = _spacing(table, in_degrees)
        return dict.fromkeys(labels, _checked(_only_habitat(table, account), size, columns))
    parts, found = _of_sessions(saved, every, account), {}
    for label in labels:
        if "linearmask" in (part := parts[label]).classes:
            problem = "It is a linear mask, and jscr's distances are straight lines."
            raise refusal(saved.source, problem, "Give a mask of an area, from secr's make.mask.")
        frame = frame_of(part, account.notes)
        table = from_frame(frame.drop(columns="", errors="ignore"), saved.source)
        table = noting_factors(table.with_roles(x=0, y=1), frame)
        stated = part.attributes["spacing"].values().sum() if "spacing" in part.attributes else 0
        found[label] = _checked(table, _spacing(table, in_degrees, stated), columns)
    account.notes += saved.file.notes
    return found


def _of_sessions(saved: RValue, every: list[str], account: Account) -> dict[str, RValue]:
    """Each session's mask: the only one, or its own by name, or else by its place in the list."""
    names, masks = zip(*saved_sessions(saved, "mask"), strict=True)
    if len(masks) == 1:
        return dict.fromkeys(every, masks[0])
    if set(every) <= set(names) and len(set(names)) == len(names):
        if len(names) == len(every) and list(names) != every:
            account.notes.append(
                f"The masks of {saved.source} are matched to the sessions by name. secr would take "
                "them in their order, which differs."
            )
        return dict(zip(names, masks, strict=True))
    if len(masks) != len(every):
        problem = f"It has {len(masks):,} masks, for the sessions {listing(every, 30)}."
        raise refusal(saved.source, problem, "Give one mask for all, or one for each session.")
    account.imported.append(f"The masks of {saved.source} are for {listing(every, 30)}, in order.")
    return dict(zip(every, masks, strict=True))


def _checked(table: Table, size: float, columns: Columns) -> _Mask:
    account = columns.account
    account.notes += table.notes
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
    return _Mask(table.source, pd.DataFrame(xy, columns=["x", "y"]).join(covariates), size)


def _only_habitat(table: Table, account: Account) -> Table:
    if _HABITAT not in table.header or not _is_flag(table, at := table.header.index(_HABITAT)):
        return table
    kept = table.values(at) == 1
    account.leave_out((~kept).sum(), "points", f"{_HABITAT} is not 1 in {table.source}")
    return table.take(kept).with_roles(habitat=at)


def _would_be_misread(table: Table, at: int) -> bool:
    heading = table.header[at]
    is_flag = is_habitat(heading) and _is_flag(table, at) and not (table.values(at) == 1).all()
    return is_flag or is_session(heading)


def _is_flag(table: Table, at: int) -> bool:
    known = ~table[at].missing
    letters = np.isin(table[at].names, ("Y", "y", "N", "n"))
    return bool((np.isin(table.values(at), (0, 1)) | letters)[known].all())


def _spacing(table: Table, in_degrees: bool, stated: float = 0) -> float:
    """As stated, or the median distance to a nearest neighbour, without the points' rounding."""
    from scipy.spatial import KDTree

    if in_degrees or table.is_in_degrees:
        problem = "A mask's points are a square grid, and longitudes and latitudes make none."
        raise refusal(table.source, problem, "Give the mask and the detectors as x and y.")
    if stated > 0:
        return float(stated)
    points = np.unique(strictly(table.points), axis=0)
    if len(points) < 2:
        raise refusal(table.source, "One point shows no spacing.", "Give every point of the mask.")
    rough = np.median(KDTree(points).query(points, k=[2])[0])
    gaps = np.concatenate([np.diff(np.unique(axis)) for axis in points.T])
    # On an upright grid, the errors of the steps from row to row cancel.
    steps = gaps[np.abs(gaps / rough - 1) < _ROUNDING]
    return float(f"{steps.mean() if 2 * len(steps) > len(gaps) else rough:.6g}")
