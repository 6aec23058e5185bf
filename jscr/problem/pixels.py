"""The pixels that a config asks for: from a table, or laid over a shape, with rasters' values."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from jscr import space as spaces
from jscr.config import Config
from jscr.config.sections import Raster
from jscr.data.headings import is_habitat, may_be_non_habitat
from jscr.data.loading import read_entry, remark_on
from jscr.data.locating import in_users_columns, system_of_table
from jscr.data.rasters import read_raster
from jscr.data.reading import named_column
from jscr.data.sessions import is_named
from jscr.data.table import Table
from jscr.faults import Faults, Remarks, refusal
from jscr.limits import MAX_PIXELS
from jscr.problem.formulas import formula_variables
from jscr.space import Site, StateSpace
from jscr.space.coordinates import is_geographic
from jscr.space.pixel_space import gaps_between, lay_pixels, regrid_degrees

_MAX_CLASSES = 100


def read_pixels(config: Config, site: Site | None) -> tuple[StateSpace, str] | None:
    """The space and its table's name. None where they are in degrees and the traps are faulty."""
    keys, data, faults = config.space, config.data, Faults()
    names, remarks = formula_variables(config), site.remarks if site else Remarks()
    table = read_entry(
        keys.pixels, "pixels", data, ("x", "y"), covariates=names, most_rows=MAX_PIXELS
    )
    table = only_habitat(table, keys.habitat, names, remarks)
    table = in_users_columns(table, site.coordinates.user if site else None)
    middles, covariates, rows = table.points(faults), table.covariates(), table.rows
    faults.raise_any()
    size = keys.pixel_size or 0.0
    if site is None and (table.is_in_degrees or data.crs):
        return None
    if site is not None and len(middles):
        remark_on(table, remarks, "pixels")
        system, working = system_of_table(table, middles, site), site.coordinates.working
        degrees = system if is_geographic(system) else None
        if degrees and (laid := regrid_degrees(middles, degrees, working, size)):
            middles, covariates, rows = laid[0], covariates.iloc[laid[1]], rows[laid[1]]
            site.remarks.choices.append(
                f"{table.source} is a grid in degrees, whose cells are not square. It was "
                f"resampled to {len(middles):,} square pixels."
            )
        else:
            middles = site.points(middles, system, table.source)
    categorical = keys.centers != "continuous"
    space = spaces.pixels(middles, size, covariates, categorical, table.source, rows)
    if (gaps := gaps_between(space)) is not None:
        usual = f"{np.median(gaps):g}"
        remarks.notes.append(
            f"No two pixels of {table.source} touch: most middles are {usual} apart, and "
            f"pixel_size is {size:g}. If it should be {usual}, a pixel's side, D will be too large."
        )
    return space, table.source


def with_rasters(space: StateSpace, config: Config, site: Site) -> StateSpace:
    """The space as pixels, if it is not yet, with a covariate from each raster."""
    keys, choices, faults = config.space, site.remarks.choices, Faults()
    size, categorical = keys.pixel_size or 0.0, keys.centers != "continuous"
    if space.middles is None:
        space = spaces.pixels(lay_pixels(space.geometry, size), size, None, categorical)
    assert space.middles is not None
    own = space.covariates
    covariates = pd.DataFrame(index=range(len(space.middles))) if own is None else own.copy()
    kept = np.ones(len(covariates), dtype=bool)
    for name, raster in keys.rasters.items():
        with faults.gather():
            if name.casefold() in {"x", "y", *(column.casefold() for column in covariates)}:
                problem = f"The pixels have a covariate called {name} already."
                raise refusal("[space] rasters", problem, "Give the raster another name.")
            values = read_raster(name, raster, space, site)
            what = "commonest class" if values.dtype != float else "mean"
            choices.append(f"{name} is the {what} of {raster.file.name} over each pixel.")
            if is_habitat(name) and (zeros := values.isin([0, "0"]).sum()):
                site.remarks.notes.append(
                    f"{name} is 0 in {zeros:,} pixels, which stay in the state space. If no animal "
                    'lives there, give that raster nodata = 0 and missing = "drop".'
                )
            covariates[name] = _without_gaps(values, name, raster, space.middles, site)
            kept &= covariates[name].notna().to_numpy()
    faults.raise_any()
    if kept.all():
        return replace(space, covariates=covariates)
    rows = None if space.rows is None else space.rows[kept]
    return spaces.pixels(space.middles[kept], size, covariates[kept], categorical, rows=rows)


def _without_gaps(
    values: pd.Series, name: str, raster: Raster, middles: np.ndarray, site: Site
) -> pd.Series:
    """Filled in, or left missing where the pixels are to be dropped."""
    gaps, source = values.isna().to_numpy(), raster.file.name
    if not gaps.any():
        return values
    found = f"{source} has no data in {gaps.sum():,} of the {len(gaps):,} pixels"
    if raster.missing == "drop":
        site.remarks.choices.append(f"{found}, which are left out of the state space.")
        return values
    if raster.missing == "nearest":
        from scipy.spatial import KDTree

        site.remarks.choices.append(f"{found}, which take the value of the nearest that has.")
        nearest = KDTree(middles[~gaps]).query(middles)[1]
        return values[~gaps].iloc[nearest].reset_index(drop=True)
    x, y = site.coordinates.to_user(middles[gaps][0])
    remedy = (
        f'Write {name} = {{ file = "{source}", missing = "drop" }} if no animal lives there, or '
        '"nearest" to fill them in.'
    )
    raise refusal("[space] rasters", f"{found}, such as that at ({x:.8g}, {y:.8g}).", remedy)


def only_habitat(
    table: Table, heading: str | None, covariates: Collection[str], remarks: Remarks
) -> Table:
    """The pixels that are not 0 under `heading`. Without one, no column may look like a mask."""
    if heading is None:
        return _without_a_mask(table, covariates)
    at = named_column(table, heading)
    values = _flags(table, at)
    table.refuse(
        np.isnan(values) & ~table[at].missing,
        lambda row: f"{table.header[at]} is {table[at].name_at(row)[:60]!r}.",
        "Give 1 where animals can live, and 0 where they cannot.",
    )
    if not (kept := values > 0).any():
        problem = f"{table.header[at]} is 0 for every pixel."
        raise refusal(table.source, problem, "It must be above 0 where animals can live.")
    remarks.choices.append(
        f"{table.header[at]} is {_zero(values)} for {(~kept).sum():,} of the {len(table):,} "
        "pixels, which are left out of the state space."
    )
    if (values[kept] % 1 > 0).any():
        table = table.noting(
            f"{table.header[at]} has fractions, and each pixel above 0 is habitat as a whole."
        )
    table = table.take(kept)
    return table if is_named(table.header[at], covariates) else table.with_roles(habitat=at)


def _without_a_mask(table: Table, covariates: Collection[str]) -> Table:
    for at in table.find(is_habitat):
        heading, values = table.header[at], _flags(table, at)
        is_flag = set(values[values > 0]) == {1} and np.isfinite(values[~table[at].missing]).all()
        if not (zeros := np.count_nonzero(values != 1 if is_flag else values == 0)):
            continue
        what = _zero(values) if is_flag else "0"
        found = f"{heading} is {what} for {zeros:,} of the {len(table):,} pixels"
        setting = f'If no animal lives there, set [space] habitat = "{heading}".'
        if is_named(heading, covariates) or not is_flag:
            note = f"In {table.source}, {found}, which stay in the state space. {setting}"
            table = table.noting(note)
        else:
            remedy = f"{setting} If animals do, write {table.entry.line(unused=[heading])}."
            raise refusal(table.source, f"{found}.", remedy)
    for at in table.others:
        if _may_mark_non_habitat(table, at) and not is_named(table.header[at], covariates):
            table = table.noting(
                f"In {table.source}, {table.header[at]} may mark where no animal lives, and every "
                "pixel is in the state space. [space] habitat names a column that is 0 there."
            )
    return table


def _flags(table: Table, at: int) -> np.ndarray:
    yes, no = np.isin(table[at].names, ("Y", "y")), np.isin(table[at].names, ("N", "n"))
    return np.select([yes, no], [1, 0], table.values(at))


def _zero(values: np.ndarray) -> str:
    return "0" if (values >= 0).all() else "0 or missing"


def _may_mark_non_habitat(table: Table, at: int) -> bool:
    values = _flags(table, at)
    if may_be_non_habitat(table.header[at]):
        return set(np.unique(values)) == {0, 1}
    classes = pd.unique(table[at].names[np.isnan(values)])
    return len(classes) <= _MAX_CLASSES and any(map(may_be_non_habitat, classes))
