"""The state space that a config asks for or that suits the survey, and what must lie near it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np
import shapely

from jscr import space as spaces
from jscr.components.parameters import Parameter
from jscr.config import Config
from jscr.data import Places
from jscr.data.headings import is_session
from jscr.data.sessions import session_key
from jscr.data.sharing import shared_by
from jscr.faults import Faults, listing, refusal
from jscr.problem.choices import Choices, rounded
from jscr.problem.pixels import read_pixels, with_rasters
from jscr.problem.scales import Scales, informed_quantile, within_bounds
from jscr.space import Site, StateSpace
from jscr.space.polygons import merge, place_geometry, read_layer, reproject_layer
from jscr.space.shapes import polygon_faults

_HEADROOM = 1.25  # over a rough sigma; recaptures within an array understate it
_HIGH_SIGMA = math.exp(1.5)  # over the median of its default prior: two standard deviations


@dataclass(frozen=True)
class GivenSpace:
    space: StateSpace
    source: str = "[space]"


def is_buffered(config: Config) -> bool:
    keys = config.space
    return keys.bounds is None and keys.polygon is None and keys.pixels is None


def read_space(config: Config, site: Site | None) -> GivenSpace | None:
    """None where the config gives none, or where it depends on traps that are faulty."""
    keys = config.space
    if keys.bounds is not None:
        box = spaces.rectangle(keys.bounds.x, keys.bounds.y)
        placed = place_geometry(box.geometry, site, "[space] bounds")
        return GivenSpace(box if placed is box.geometry else spaces.polygon(placed))
    if isinstance(keys.polygon, Path):
        shape = _read_polygon(keys.polygon, config, site)
        return GivenSpace(spaces.polygon(shape, keys.polygon.name))
    if keys.polygon is not None:
        shape = place_geometry(keys.polygon, site, "[space] polygon")
        return GivenSpace(spaces.polygon(shape, "[space] polygon"))
    if keys.pixels is not None:
        found = read_pixels(config, site)
        return GivenSpace(*found) if found else None
    if keys.buffer is None or site is None:
        return None
    return GivenSpace(spaces.buffered(site.traps, keys.buffer, keys.clip, site.areas))


def _read_polygon(path: Path, config: Config, site: Site | None) -> shapely.Geometry:
    """Among several sessions, a feature with a `session` attribute is of that one alone."""
    session, shared = config.data.session, shared_by(config.data)
    if session is None:
        return spaces.read_polygon(path, site, config.space.layer)
    layer = read_layer(path, config.space.layer, "polygon")
    labels = [
        next((text for name, text in one.properties.items() if is_session(name)), session)
        for one in layer.features
    ]
    kept = [session_key(label) == session_key(session) for label in labels]
    if not (all(kept) or shared.are_several or shared.is_listed):
        kept = [True] * len(kept)  # a config of one session must keep its space
        if site:
            site.remarks.notes.append(
                f"{path.name} has polygons of other sessions than {session}, and all are used. To "
                "keep only its own, list the sessions in the table [data] sessions."
            )
    if not any(kept):
        problem = f"It has no polygon of session {session}, only of {listing(sorted(set(labels)))}."
        raise refusal(path.name, problem, "Add one; or clear the session of those that serve all.")
    own = layer._replace(features=list(compress(layer.features, kept)))
    return merge([part for one in reproject_layer(own, site, str(path)) for part in one.polygons])


def add_rasters(given: GivenSpace, config: Config, site: Site, faults: Faults) -> GivenSpace | None:
    if not config.space.rasters:
        return given
    with faults.gather():
        return replace(given, space=with_rasters(given.space, config, site))
    return None


def choose_buffer(config: Config, sigma: Parameter, scales: Scales, choices: Choices) -> StateSpace:
    """Ample for a fairly high guess at sigma, or more if a tracked animal lives further out."""
    rough, what = scales.rough_sigma
    guess, what = max(
        (informed, "its prior")
        if (informed := informed_quantile(prior, 0.75))
        else (within_bounds(_HEADROOM * rough, prior), what)
        for prior in set(sigma.priors)
    )
    sigmas = scales.ranges.buffer
    buffer, survey = sigmas * guess, scales.survey
    why = f"{sigmas:g} times a sigma of {choices.length(guess)}, guessed from {what}"
    if len(scales.median_fixes):
        traps = shapely.geometrycollections(survey.shapes)
        around = traps if config.space.clip else shapely.envelope(traps)
        needed = shapely.distance(around, shapely.points(scales.median_fixes.to_numpy())) + guess
        # An animal far beyond that is more likely an error, and is reported as one.
        if (widest := needed[needed < 3 * buffer].max(initial=0)) > buffer:
            buffer, why = widest, "enough to hold the tracked animals"
    buffer = rounded(buffer)
    choices.make("space", "buffer", buffer, f"The buffer is {choices.length(buffer)}: {why}.")
    return spaces.buffered(survey.xy, buffer, config.space.clip, survey.areas)


def check_reach(
    space: StateSpace,
    sigma: Parameter,
    scales: Scales,
    places: Places,
    choices: Choices,
    faults: Faults,
    anywhere: np.ndarray | None = None,
) -> None:
    """Refuse working traps, records and fixes that no animal living in the space could reach.

    `anywhere` is true of the individuals that need not live in it.
    """
    survey = scales.survey
    working, fixes = survey.effort.sum(axis=1) > 0, survey.fixes

    def report(key: str, xy: np.ndarray, counted: np.ndarray, name: Callable[[int], str]) -> None:
        if key == "traps" and survey.areas is not None:
            outside = shapely.distance(space.geometry, survey.shapes) * counted
        else:
            outside = space.distance_outside(xy) * counted
        if not outside.any():
            return
        far = outside > farthest_reach(space, sigma, scales)
        remedy = "Check its coordinates, and that the state space is in the same system and units."
        swapped = np.nan_to_num(survey.coordinates.swapped(xy[far]), posinf=1e12)
        if far.any() and space.contains(swapped).mean() > 0.5:
            remedy = "x and y seem to be swapped, here or in the state space."
        shown = survey.coordinates.to_user(xy).round(6)
        getattr(places, key).report(
            faults,
            far,
            lambda at: (
                f"{name(at)} at ({shown[at, 0]:.10g}, {shown[at, 1]:.10g}) is "
                f"{choices.length(outside[at])} outside the state space, beyond the reach of any "
                "animal in it."
            ),
            remedy,
        )

    before, noun = len(faults), "trap" if survey.areas is None else "area"
    report("traps", survey.xy, working, lambda at: f"The {noun} {survey.traps[at]!r}")
    if (found := survey.encounters.xy) is not None and len(faults) == before:
        report("encounters", found, np.ones(len(found), bool), lambda _: "The record")
    free = np.zeros(len(fixes.xy), bool) if anywhere is None else anywhere[fixes.individual]
    names = np.array(survey.individuals, object)[fixes.individual]
    report("telemetry", fixes.xy, ~free, lambda at: f"A fix of {names[at]!r}")
    if not free.any():
        return
    medians = scales.median_fixes.loc[fixes.individual].to_numpy()
    reach = farthest_reach(space, sigma, scales)
    away = np.hypot(*(fixes.xy - medians).T)
    places.telemetry.report(
        faults,
        free & (away > reach),
        lambda at: f"A fix of {names[at]!r} is {choices.length(away[at])} from its others.",
        "Check its coordinates, or remove it.",
    )
    if (distant := free & (space.distance_outside(medians) > reach)).any():
        choices.note(
            f"The fixes of {listing(dict.fromkeys(names[distant]))} lie far outside the state "
            "space, and still inform sigma. Check that they are in the traps' system and units."
        )


def farthest_reach(space: StateSpace, sigma: Parameter, scales: Scales) -> float:
    """How far an animal could be recorded, at the largest sigma that is at all plausible."""
    left, bottom, right, top = space.geometry.bounds
    by_design = scales.sigma[0] * _HIGH_SIGMA
    vague = min(max(by_design, 2 * scales.rough_sigma[0]), math.hypot(right - left, top - bottom))
    return scales.ranges.farthest * max(
        informed_quantile(prior, 0.975) or within_bounds(vague, prior)
        for prior in set(sigma.priors)
    )


def read_regions(config: Config, space: StateSpace | None, site: Site | None) -> dict[str, object]:
    given, faults, source = config.output.regions, Faults(), "[output] regions"
    if isinstance(given, Path):
        regions = spaces.read_regions(given, site)
    else:
        regions = {name: place_geometry(one, site, source) for name, one in (given or {}).items()}
    for name, region in regions.items():
        if flaws := polygon_faults(region, source, f"The region {name!r}"):
            faults.found += flaws
        elif site and space and not region.intersects(space.geometry):
            problem = f"The region {name!r} lies wholly outside the state space."
            faults.add(source, problem, "Give it in the traps' coordinates, or remove it.")
    faults.raise_any()
    return dict(regions)
