"""Resampling a GeoTIFF covariate onto the pixels of a state space."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jscr.config.sections import Raster
from jscr.data.cells import codes_for_no_data
from jscr.faults import refusal
from jscr.space.coordinates import Site, read_system
from jscr.space.polygons import import_extra
from jscr.space.state_space import StateSpace

_SAMPLES = 5  # along the side of a pixel that is not on an upright grid
_MAX_CELLS = 50_000_000
_MAX_CLASSES = 30  # this few distinct integers may be class codes, which must not be averaged
_ANY_PLANE = "EPSG:3857"  # GDAL wants a system to warp to, and ignores it if the file has none


def read_raster(name: str, raster: Raster, space: StateSpace, site: Site) -> pd.Series:
    """Return a raster's mean over each pixel, or its most common class as text.

    Args:
        name: The covariate's name, for messages.
        raster: Its entry in the config.
        space: A state space of pixels.
        site: The survey's coordinate systems.

    Returns:
        One value per pixel, which is missing where the raster has no data.

    Raises:
        InputError: If the file cannot be read or placed, or its band, type or no-data code is
            ambiguous.
    """
    source = raster.file.name
    rasterio = import_extra("rasterio", "raster", source)
    if not raster.file.is_file():
        remedy = "Check the path, which is relative to the config file."
        raise refusal(source, f"There is no file at {raster.file}.", remedy)
    try:
        # Only this driver: others, such as VRT, can read from servers and run Python.
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(raster.file, driver="GTiff") as file,
        ):
            return _on_pixels(file, name, raster, space, site)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        problem = f"This is not a GeoTIFF that can be read ({error})."
        raise refusal(source, problem, "Save the raster as a GeoTIFF.") from None


def _on_pixels(file: Any, name: str, raster: Raster, space: StateSpace, site: Site) -> pd.Series:
    source, band = raster.file.name, raster.band or 1
    if band > file.count or (raster.band is None and file.count > 1):
        remedy = f'Choose one: {name} = {{ file = "{source}", band = 1 }}.'
        raise refusal(source, f"It has {file.count} band{'s' * (file.count > 1)}.", remedy)
    target = _target_system(file, site, source)
    warp = partial(_warp, file, band, space, target, raster.nodata)
    if raster.nodata is None:
        _check_no_data(name, raster, warp)
    categorical = raster.categorical
    if categorical is None:
        categorical = file.colorinterp[band - 1].name == "palette"
        if not categorical and _may_be_codes(warp("nearest")):
            problem = "It holds a few whole numbers, which may be amounts or the codes of classes."
            remedy = f'Write {name} = {{ file = "{source}", categorical = true }}, or false.'
            raise refusal(source, problem, remedy)
    samples = warp("mode" if categorical else "average")
    if np.isnan(samples).all():
        remedy = "Check that it covers the traps, and that [data] crs is right."
        raise refusal(source, "It has no data anywhere in the state space.", remedy)
    if categorical:
        return _commonest(samples).map(lambda code: f"{code:.15g}", na_action="ignore")
    return pd.Series(np.nanmean(samples, axis=1) * file.scales[band - 1] + file.offsets[band - 1])


def _check_no_data(name: str, raster: Raster, warp: Callable[[str], np.ndarray]) -> None:
    """Reject an undeclared no-data code, which would be averaged into nearby pixels."""
    extremes = np.concatenate([warp("min"), warp("max")], axis=None)
    least = np.inf if raster.categorical else 255  # a smaller one may well be a class
    if codes := [code for code in codes_for_no_data(extremes, (-128, 255)) if not 0 < code < least]:
        problem = (
            f"It holds {codes[0]:.9g}, which looks like a code for no data, but is not declared."
        )
        remedy = (
            f'Write {name} = {{ file = "{raster.file.name}", nodata = {codes[0]!r}, '
            'missing = "drop" }, or "nearest" to fill those pixels in.'
        )
        raise refusal(raster.file.name, problem, remedy)


def _target_system(file: Any, site: Site, source: str) -> Any:
    named = file.crs is not None and (file.crs.is_geographic or file.crs.is_projected)
    if file.transform.is_identity or (not named and site.coordinates.projected):
        remedy = "Save it with its extent and its coordinate system."
        raise refusal(source, "It does not say where on the earth it lies.", remedy)
    if named and site.system_of(np.zeros((0, 2)), read_system(file.crs.to_wkt(), source), source):
        return site.coordinates.working
    return file.crs or _ANY_PLANE


def _warp(
    file: Any, band: int, space: StateSpace, target: Any, nodata: float | None, method: str
) -> np.ndarray:
    """Resample onto an upright grid, and return (pixels, samples). Upright pixels need one each."""
    import rasterio.warp

    assert space.middles is not None
    axes, size = space.pixel_axes, space.pixel_size or 0.0
    is_upright = space.scattered_axes is None and np.array_equal(axes, size * np.eye(2))
    in_box = np.prod(np.ptp(space.middles, axis=0) / size + 2)
    room = int(np.sqrt(_MAX_CELLS / in_box))
    each_way = 1 if is_upright else int(np.clip(room, 1, _SAMPLES))
    shares = (np.arange(each_way) + 0.5) / each_way - 0.5
    offsets = np.stack(np.meshgrid(shares, shares), axis=-1).reshape(-1, 2) @ axes
    points, cell = space.middles[:, None] + offsets, size / each_way
    left, top = points[..., 0].min() - cell / 2, points[..., 1].max() + cell / 2
    columns, rows = ((points - [left, top]) / [cell, -cell]).astype(int).T
    grid = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    is_unmasked = [flag.name for flag in file.mask_flag_enums[band - 1]] == ["all_valid"]
    may_hold_nan = is_unmasked and file.dtypes[band - 1].startswith("float")
    rasterio.warp.reproject(
        rasterio.band(file, band),
        grid,
        src_nodata=nodata if nodata is not None else np.nan if may_hold_nan else None,
        dst_transform=rasterio.Affine(cell, 0, left, 0, -cell, top),
        dst_crs=target,
        dst_nodata=np.nan,
        resampling=rasterio.warp.Resampling[method],
    )
    return grid[rows, columns].T


def _may_be_codes(samples: np.ndarray) -> bool:
    """Whether the values may be class codes. 0/1 is exempt, as its mean is a proportion."""
    values = np.unique(samples[np.isfinite(samples)])
    return len(values) <= _MAX_CLASSES and not (values % 1).any() and not set(values) <= {0, 1}


def _commonest(samples: np.ndarray) -> pd.Series:
    votes = np.column_stack([(samples == column[:, None]).sum(axis=1) for column in samples.T])
    return pd.Series(samples[np.arange(len(samples)), votes.argmax(axis=1)])
