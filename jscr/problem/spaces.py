"""The state space that a config asks for or that suits the survey, and what must lie near it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from jscr import space as spaces
from jscr.config import Config
from jscr.data import Places, read_table
from jscr.faults import Faults
from jscr.problem.choices import Choices, rounded
from jscr.problem.priors import SIGMA_LOG_SD
from jscr.problem.problem import Parameter
from jscr.problem.scales import Scales, informed_quantile, within_bounds
from jscr.space import StateSpace
from jscr.space.shapes import polygon_faults

_BUFFER_SIGMAS = 4
_HEADROOM = 1.25  # over a rough sigma; recaptures within an array understate it
_REACH_SIGMAS = 5  # detection there is 4 millionths of that at the centre


@dataclass(frozen=True)
class GivenSpace:
    space: StateSpace
    source: str = "[space]"
    notes: tuple[str, ...] = ()


def is_buffered(config: Config) -> bool:
    keys = config.space
    return keys.bounds is None and keys.polygon is None and keys.pixels is None


def read_space(config: Config, trap_xy: np.ndarray | None) -> GivenSpace | None:
    """None where the config gives none, or gives a buffer around traps that are in doubt."""
    keys = config.space
    if keys.bounds is not None:
        return GivenSpace(spaces.rectangle(keys.bounds.x, keys.bounds.y))
    if isinstance(keys.polygon, Path):
        return GivenSpace(spaces.polygon(spaces.read_polygon(keys.polygon), keys.polygon.name))
    if keys.polygon is not None:
        return GivenSpace(spaces.polygon(keys.polygon, "[space] polygon"))
    if keys.pixels is not None:
        return _read_pixels(config)
    if keys.buffer is None or trap_xy is None:
        return None
    return GivenSpace(spaces.buffered(trap_xy, keys.buffer, keys.clip))


def _read_pixels(config: Config) -> GivenSpace:
    keys, data, faults = config.space, config.data, Faults()
    table = read_table(
        keys.pixels, ("x", "y"), name="pixels", decimal=data.decimal, encoding=data.encoding
    )
    middles = table.points(faults)
    faults.raise_any()
    categorical = keys.centers != "continuous"
    space = spaces.pixels(
        middles, keys.pixel_size or 0.0, table.covariates(), categorical, table.source, table.rows
    )
    return GivenSpace(space, table.source, table.notes)


def choose_buffer(config: Config, sigma: Parameter, scales: Scales, choices: Choices) -> StateSpace:
    """Four times a fairly high guess at sigma, or more if a tracked animal lives further out."""
    rough, what = scales.rough_sigma
    guess, what = max(
        (informed, "its prior")
        if (informed := informed_quantile(prior, 0.75))
        else (within_bounds(_HEADROOM * rough, prior), what)
        for prior in set(sigma.priors)
    )
    buffer, xy = _BUFFER_SIGMAS * guess, scales.survey.xy
    why = f"{_BUFFER_SIGMAS} times a sigma of {choices.length(guess)}, guessed from {what}"
    if len(scales.homes):
        traps = shapely.multipoints(xy)
        around = traps if config.space.clip else shapely.envelope(traps)
        needed = shapely.distance(around, shapely.points(scales.homes.to_numpy())) + guess
        # An animal far beyond that is more likely an error, and is reported as one.
        if (widest := needed[needed < 3 * buffer].max(initial=0)) > buffer:
            buffer, why = widest, "enough to hold the tracked animals"
    buffer = rounded(buffer)
    choices.make("space", "buffer", buffer, f"The buffer is {choices.length(buffer)}: {why}.")
    return spaces.buffered(xy, buffer, config.space.clip)


def check_reach(
    space: StateSpace,
    sigma: Parameter,
    scales: Scales,
    places: Places,
    choices: Choices,
    faults: Faults,
) -> None:
    """Refuse working traps, and fixes, that no animal living in the space could reach."""
    survey = scales.survey
    working, fixes = survey.effort.sum(axis=1) > 0, survey.fixes

    def report(key: str, xy: np.ndarray, counted: np.ndarray, name: Callable[[int], str]) -> None:
        outside = space.distance_outside(xy) * counted
        if not outside.any():
            return
        far = outside > _reach(space, sigma, scales)
        remedy = "Check its coordinates, and that the state space is in the same system and units."
        if far.any() and space.contains(xy[far, ::-1]).mean() > 0.5:
            remedy = "x and y seem to be swapped, here or in the state space."
        getattr(places, key).report(
            faults,
            far,
            lambda at: (
                f"{name(at)} at ({xy[at, 0]:.10g}, {xy[at, 1]:.10g}) is "
                f"{choices.length(outside[at])} outside the state space, beyond the reach of any "
                "animal in it."
            ),
            remedy,
        )

    report("traps", survey.xy, working, lambda at: f"The trap {survey.traps[at]!r}")
    report(
        "telemetry",
        fixes.xy,
        np.ones(len(fixes.xy)),
        lambda at: f"A fix of {survey.individuals[fixes.individual[at]]!r}",
    )


def _reach(space: StateSpace, sigma: Parameter, scales: Scales) -> float:
    """Five times the largest sigma that is at all plausible."""
    left, bottom, right, top = space.geometry.bounds
    by_design = scales.length[0] * math.exp(2 * SIGMA_LOG_SD)
    vague = min(max(by_design, 2 * scales.rough_sigma[0]), math.hypot(right - left, top - bottom))
    return _REACH_SIGMAS * max(
        informed_quantile(prior, 0.975) or within_bounds(vague, prior)
        for prior in set(sigma.priors)
    )


def read_regions(config: Config, space: StateSpace | None) -> dict[str, object]:
    given, faults, source = config.output.regions, Faults(), "[output] regions"
    regions = spaces.read_regions(given) if isinstance(given, Path) else dict(given or {})
    for name, region in regions.items():
        if flaws := polygon_faults(region, source, f"The region {name!r}"):
            faults.found += flaws
        elif space and not region.intersects(space.geometry):
            problem = f"The region {name!r} lies wholly outside the state space."
            faults.add(source, problem, "Give it in the traps' coordinates, or remove it.")
    faults.raise_any()
    return dict(regions)
