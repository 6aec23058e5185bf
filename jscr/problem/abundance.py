"""The parameter that sets the expected number of animals: psi, or where N is Poisson, D0."""

from jscr.components.parameters import Parameter
from jscr.config import Config
from jscr.faults import Faults
from jscr.problem.choices import rounded
from jscr.problem.priors import PriorResolver


def inclusion(config: Config, priors: PriorResolver, faults: Faults) -> Parameter | None:
    """psi, unless N is Poisson. D0's default prior must wait for M: see `density_level`."""
    priors.excuse(config.spare_parameters)
    if config.model.abundance != "poisson":
        return priors.parameter("psi")
    priors.promise("D0")
    if config.space.segments is not None:
        problem = "D0 is a number of animals in an area, and segments have none."
        faults.add("[model] abundance", problem, "Remove it.")
    return None


def density_level(config: Config, M: int, area: float, priors: PriorResolver) -> Parameter | None:
    """D0, where N is Poisson. `area` is the state space's, in square data units."""
    if config.model.abundance != "poisson":
        return None
    median = rounded(M * config.data.area_unit / (4 * area))
    return priors.built_in("D0", median=(median, "the density at which N would be M / 4"))
