"""Observation models, by their names in `[model] observation`. A new one is a file and an entry."""

from jscr.components.observation import area, bernoulli, binary, multi_catch, poisson
from jscr.components.observation.base import ObservationModel
from jscr.components.observation.negative_binomial import NegativeBinomial
from jscr.components.parameters import Registry

_BUILT_IN = (
    *(poisson.Poisson(), binary.Binary(), bernoulli.Bernoulli()),
    *(multi_catch.MultiCatch(), multi_catch.SingleCatch(), area.Area(), area.ExclusiveArea()),
)
# The key's other values: ways of counting the animals in a plot.
PLOT_PROTOCOLS = ("binomial", "removal", "double-observer", "distance")
OBSERVATIONS = Registry[ObservationModel](ObservationModel, "histories", _BUILT_IN, PLOT_PROTOCOLS)
OBSERVATIONS.add_replaceable(NegativeBinomial())


def register_observation(model: type[ObservationModel]) -> type[ObservationModel]:
    """Make an observation model available as `[model] observation`, in this process.

    Args:
        model: A subclass of `ObservationModel`. It replaces any of yours with the same name.

    Returns:
        The same class, so that this can be used as a decorator.

    Raises:
        InputError: If it lacks a part, its name is one of jscr's, or its methods disagree.
    """
    OBSERVATIONS.register(model)
    return model
