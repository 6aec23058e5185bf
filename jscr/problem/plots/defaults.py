"""The priors, the buffer and the M that suit a survey of plots, where the config gives none."""

import math

import numpy as np

from jscr import space as spaces
from jscr.config import Config, Prior
from jscr.data.plots.shapes import Shapes
from jscr.data.plots.survey import PlotSurvey
from jscr.data.survey import Segments
from jscr.faults import Faults
from jscr.problem.choices import Choices, rounded
from jscr.problem.plots.counting.form import Counting
from jscr.problem.plots.problem import fewest_present
from jscr.problem.priors import PriorBook, log_normal
from jscr.problem.problem import Parameter
from jscr.problem.scales import Scales, informed_quantile, within_bounds
from jscr.problem.slots import low_value, round_up
from jscr.space import StateSpace

_LOG_SD = 1.0  # of the lengths' priors: plots are seldom spaced to suit the animals' movement
_BUFFER_TAUS = 4
_MARGIN, _MIN, _MAX = 3, 200, 5_000_000
_LOW_P = 0.3


class PlotPriorBook(PriorBook):
    def __init__(self, config: Config, scales: Scales, choices: Choices, faults: Faults) -> None:
        super().__init__(config, scales, choices, faults)
        self._farthest = max((*(config.data.bands or ()), 0.0)) or scales.length[0]

    def _default(self, name: str) -> Prior:
        if name not in ("tau", "sigma"):
            return super()._default(name)
        half_way = self._farthest / 2, "half of the greatest distance"
        length, what = self._scales.length if name == "tau" else half_way
        prior = log_normal(length, _LOG_SD)
        why = f"centred on {what}, {self._choices.length(length)}: {self._lengths(prior)}"
        self._choices.make("priors", name, str(prior), f"The prior of {name} is {prior}, {why}.")
        return prior


def choose_buffer(
    config: Config, tau: Parameter, shapes: Shapes, scales: Scales, choices: Choices
) -> StateSpace:
    """Four times a fairly high guess at tau, beyond the plots' edges."""
    (prior,), (length, what) = tau.priors, scales.length
    informed = informed_quantile(prior, 0.75)
    guess, what = (informed, "its prior") if informed else (within_bounds(length, prior), what)
    buffer = rounded(shapes.reach + _BUFFER_TAUS * guess)
    sentence = (
        f"The buffer is {choices.length(buffer)}: the reach of a plot, and {_BUFFER_TAUS} times a "
        f"tau of {choices.length(guess)}, guessed from {what}."
    )
    choices.make("space", "buffer", buffer, sentence)
    return spaces.buffered(shapes.middles, buffer, config.space.clip)


def choose_slots(
    survey: PlotSurvey,
    counting: Counting,
    detection: Parameter,
    ground: Segments | tuple[Shapes, StateSpace],
    choices: Choices,
) -> int:
    """Several times the N that the counts would imply if animals were hard to detect."""
    made, radii = np.moveaxis(survey.made, -1, 0), None
    if isinstance(ground, Segments):
        shares = np.array([1 / len(ground.names)])
    else:
        shares = ground[0].areas.ravel() / ground[1].area
        radii = None if ground[0].radii is None else ground[0].radii[..., None]
    low = _LOW_P if radii is None or counting.parameter == "p" else radii.max() / 3
    value = np.full(made.shape, low_value(detection, low))
    log_miss = counting.log_chances(np, value, made, radii)[1].reshape(
        len(counting.arranged(made)), -1, len(survey.occasions)
    )
    chances = np.minimum((shares[:, None] * -np.expm1(log_miss.min(0))).sum(0), 1)
    fewest = fewest_present(survey, counting)
    implied = (fewest / np.maximum(chances, 1 / _MAX)).max()
    slots = round_up(max(min(math.ceil(_MARGIN * implied), _MAX), 2 * fewest.max(), _MIN))
    sentence = (
        f"M is {slots:,}, at least {_MARGIN} times as many animals as these counts would imply if "
        "detection were poor. The fit warns if N comes near it."
    )
    choices.make("model", "M", slots, sentence)
    return slots
