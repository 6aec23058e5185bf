"""What is legal in a survey and its state space, but more likely a mistake."""

import numpy as np
import shapely

from jscr.components.parameters import Parameter
from jscr.config import Config
from jscr.data import Place, Survey
from jscr.faults import Faults, listing, suggestion
from jscr.problem.choices import Choices
from jscr.problem.scales import Scales, informed_quantile
from jscr.problem.spaces import is_buffered
from jscr.space import StateSpace

# A trap's distance from the rest, in widths of the rest, that draws a note and a refusal.
_FAR, _TOO_FAR = 3, 10
_MAX_STRAYS = 3  # more than these, unless their x and y are swapped, are a site of their own
_NARROWEST_BUFFER, _WIDEST_BUFFER = 0.25, 20  # in trap spacings, and in widths of the array
_WIDEST_PIXEL = 3  # in sigmas
_MIN_USED = 0.25  # of a rectangle, within the buffer of some trap
_POINTS = 40_000  # to measure that share


def check_distant_traps(
    config: Config, survey: Survey, place: Place, choices: Choices, faults: Faults
) -> None:
    """A mistyped coordinate widens a buffered space, and with it N and M."""
    if place.rows is None:
        return
    names, excused = np.array(survey.traps, object), config.data.distant_traps or ()
    for name in (name for name in excused if name not in survey.traps):
        faults.add("[data] distant_traps", f"There is no trap {name!r}.", suggestion(name, names))
    asked = ~np.isin(names, excused)
    gaps, widths = np.zeros(len(names)), np.zeros(len(names))
    gaps[asked], widths[asked] = _strays(survey.xy[asked])
    if survey.areas is not None and (strays := gaps > 0).any():
        # The centroid of a large polygon may be far from small ones that it adjoins.
        rest = shapely.box(*shapely.total_bounds(survey.shapes[asked & ~strays]))
        gaps = strays * shapely.distance(rest, survey.shapes)
        widths = gaps / np.hypot(*np.ptp(shapely.get_coordinates(rest), axis=0))
    if not (far := widths > _FAR).any():
        return
    listed = ", ".join(f'"{name}"' for name in [*excused, *names[far][:20]])
    remedy = f"If it really is, set [data] distant_traps = [{listed}]."
    if not is_buffered(config) or widths.max() <= _TOO_FAR:
        distance = choices.length(float(np.min(gaps[far])))
        choices.note(f"{listing(names[far])} is {distance} from the other traps. {remedy}")
        return
    shown = survey.coordinates.to_user(survey.xy).round(6)
    slip = "Its x and y seem to be swapped." if _are_swapped(shown, far) else "Check where it is."
    place.report(
        faults,
        far,
        lambda at: (
            f"The trap {names[at]!r} at ({shown[at, 0]:.10g}, {shown[at, 1]:.10g}) is "
            f"{choices.length(float(gaps[at]))} from the others, {widths[at]:,.0f} times their "
            "extent."
        ),
        f"{slip} {remedy}",
    )


def _strays(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each of a few outlying traps is from the rest: as a length, and in their widths."""
    none = np.zeros(len(xy))
    if len(xy) < 4:
        return none, none
    radii = np.hypot(*(xy - np.median(xy, axis=0)).T)
    order = np.argsort(radii, kind="stable")
    inner = np.arange(max(len(xy) // 2 + 1, 3), len(xy))  # how many are not strays
    for count in inner[radii[order[inner]] > _FAR * radii[order[inner - 1]]]:
        rest, far = xy[order[:count]], np.isin(np.arange(len(xy)), order[count:])
        is_few = far.sum() <= _MAX_STRAYS and 2 * far.sum() <= count
        if len(np.unique(rest, axis=0)) >= 3 and (is_few or _are_swapped(xy, far)):
            low, high = rest.min(axis=0), rest.max(axis=0)
            gaps = far * np.hypot(*(xy - np.clip(xy, low, high)).T)
            return gaps, gaps / np.hypot(*(high - low))
    return none, none


def _are_swapped(xy: np.ndarray, far: np.ndarray) -> bool:
    low, high = xy[~far].min(axis=0), xy[~far].max(axis=0)
    margin, swapped = (high - low).max(), xy[far, ::-1]
    return bool(((swapped >= low - margin) & (swapped <= high + margin)).all())


def note_units(config: Config, scales: Scales, choices: Choices) -> None:
    units, spacing = config.data.units, scales.spacing or scales.area_width
    if not spacing or scales.survey.coordinates.working:
        return
    too_close = units == "m" and spacing < 2 and scales.half_width < 15
    if too_close or (units == "km" and spacing > 100):
        choices.note(
            f"The {_layout(scales, choices)}. If x and y are in "
            f"{'metres' if units == 'km' else 'kilometres'}, correct [data] units."
        )


def _layout(scales: Scales, choices: Choices) -> str:
    if scales.area_width:
        return f"areas are about {choices.length(scales.area_width)} across"
    return f"traps are {choices.length(scales.spacing or 0)} apart"


def _least_buffer(scales: Scales) -> float:
    return _NARROWEST_BUFFER * (scales.length[0] if scales.area_width else scales.spacing or 0)


def note_space(
    config: Config, space: StateSpace, sigma: Parameter, scales: Scales, choices: Choices
) -> None:
    """A buffer or a pixel that is out of scale with the traps and the animals' movements."""
    informed = [q for prior in set(sigma.priors) if (q := informed_quantile(prior, 0.5))]
    guess = scales.tracked_spread or scales.recapture_spread or max(informed, default=None)
    if (buffer := config.space.buffer) is not None:
        length, remedy = choices.length(buffer), "It is in the units of x and y, and should be"
        has_extent = scales.spacing or scales.area_width
        enough = f"about {scales.ranges.buffer:g} sigmas"
        if scales.ranges.buffer == float("inf"):
            enough = "wide enough to hold all the habitat"
        if buffer < (guess or _least_buffer(scales)):
            scale = f"sigma seems to be about {choices.length(guess)}" if guess else ""
            scale = scale or f"the {_layout(scales, choices)}"
            choices.note(f"The buffer is only {length}, and {scale}. {remedy} {enough}.")
        elif has_extent and buffer > _WIDEST_BUFFER * max(2 * scales.half_width, guess or 0):
            extent = choices.length(2 * scales.half_width)
            found = f"The buffer is {length}, and the traps span {extent}."
            choices.note(f"{found} {remedy} {enough}.")
    if guess and space.categorical and (space.pixel_size or 0) > _WIDEST_PIXEL * guess:
        choices.note(
            f"pixel_size is {choices.length(space.pixel_size or 0)}, and sigma seems to be about "
            f"{choices.length(guess)}. Centres at the middles of such pixels misplace the animals: "
            'use smaller pixels, or set [space] centers = "continuous".'
        )


def note_empty_space(config: Config, scales: Scales, slots: int, choices: Choices) -> None:
    """Animals in the gaps between clusters of traps are never detected, and slow the chains."""
    buffer = config.space.buffer or choices.keys.get("space", {}).get("buffer")
    if not buffer or config.space.clip or buffer < _least_buffer(scales):
        return
    if (share := _share_in_reach(scales.survey, buffer)) < _MIN_USED:
        choices.note(
            f"Only {share:.0%} of the state space is within the buffer of a trap, so MCMC would "
            f"spend most of M = {slots:,} on animals that no trap can detect, and may not "
            "converge. Set [space] clip = true to keep only that part. D then means the same, and "
            "N is that of the smaller area."
        )


def _share_in_reach(survey: Survey, buffer: float) -> float:
    from scipy.spatial import KDTree

    low, high = survey.corners.min(axis=0) - buffer, survey.corners.max(axis=0) + buffer
    if survey.areas is not None:
        near = shapely.union_all(shapely.buffer(survey.shapes, buffer))
        return float(near.area / np.prod(high - low))
    # Irrational steps, so that a regular array of traps is not in step with the points.
    steps = np.arange(_POINTS)[:, None] * [0.7548776662, 0.5698402910] % 1
    tree = KDTree(survey.xy, balanced_tree=False, compact_nodes=False)
    distances, _ = tree.query(low + steps * (high - low), distance_upper_bound=buffer)
    return float(np.isfinite(distances).mean())
