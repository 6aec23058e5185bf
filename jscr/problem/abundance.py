"""The parameter that sets the expected number of animals: psi, or where N is Poisson, D0."""

from collections.abc import Sequence

from jscr.components.parameters import Parameter
from jscr.config import Config
from jscr.faults import Faults
from jscr.problem.choices import Choices, rounded
from jscr.problem.priors import PriorResolver


def inclusion(
    config: Config, priors: PriorResolver, faults: Faults, sessions: Sequence[str] = ()
) -> Parameter | None:
    """psi, unless N is Poisson. D0's default prior must wait for M: see `density_level`."""
    priors.excuse(config.spare_parameters)
    if config.model.abundance != "poisson":
        return priors.parameter("psi", sessions)
    priors.promise("D0", _own_levels(config, sessions))
    if config.space.segments is not None:
        problem = "D0 is a number of animals in an area, and segments have none."
        faults.add("[model] abundance", problem, "Remove it.")
    return None


def density_level(
    config: Config, M: int, area: float, priors: PriorResolver, sessions: Sequence[str] = ()
) -> Parameter | None:
    """D0, where N is Poisson. `area` is the state space's, in square data units."""
    if config.model.abundance != "poisson":
        return None
    median = rounded(M * config.data.area_unit / (4 * area))
    why = "the density at which N would be M / 4"
    return priors.built_in("D0", _own_levels(config, sessions), (median, why))


def _own_levels(config: Config, sessions: Sequence[str]) -> Sequence[str]:
    """The sessions that each have a D0. A density formula gives them one in common."""
    return () if config.model.density else sessions


def settle_abundance(config: Config, choices: Choices, faults: Faults) -> Config:
    """A density formula ties several sessions together through the mean of a Poisson N."""
    if not config.model.density or config.model.abundance == "poisson":
        return config
    if config.model.abundance == "binomial":
        problem = "With several sessions, a density formula needs a Poisson N."
        faults.add("[model] abundance", problem, "Remove it, or the formula.")
    sentence = "N is Poisson, as it always is with several sessions and a density formula."
    choices.make("model", "abundance", "poisson", sentence)
    return config.with_keys({"model": {"abundance": "poisson"}})
