"""The one object through which the rest of jscr reaches a kind of survey."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jscr.config import Config
    from jscr.mcmc.log_density import LogDensity
    from jscr.mcmc.sampler import SamplerBuilder
    from jscr.mle.optimize import Search
    from jscr.problem.problem import Problem
    from jscr.results.checks import SurveyChecks
    from jscr.simulation.setting import Simulator


@dataclass(frozen=True)
class SurveyKind:
    """All that is peculiar to one kind of survey. Wrap what needs JAX in `lazily`.

    Attributes:
        describes: Whether a config is of this kind.
        read: Reads a config's tables, checks everything, and chooses what it leaves open.
        build_sampler: From a problem and its plan to an MCMC sampler.
        checks: From a problem to its model checks and its words in the report.
        simulator: Makes the kind's simulator, for `jscr simulate` and for studies.
        likelihood: From a problem to the search for its maximum, where the kind has a likelihood.
        log_density: From a problem to its joint density, where z and the centres are all that is
            latent.
    """

    describes: Callable[[Config], bool]
    read: Callable[[Config], Problem]
    build_sampler: SamplerBuilder
    checks: Callable[[Any], SurveyChecks]
    simulator: Callable[[], Simulator]
    likelihood: Callable[[Any], Search] | None = None
    log_density: Callable[[Any], LogDensity] | None = None


def lazily(name: str) -> Callable[..., Any]:
    """`package.module:function`, imported when it is first called."""
    return lambda *arguments, **named: resolve_name(name)(*arguments, **named)
