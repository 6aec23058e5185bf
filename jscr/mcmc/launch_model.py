"""Whether an accelerator would be quicker than the CPU, by a model and not by any timing.

A GPU takes a few microseconds to launch a kernel, however little that has to do. So a sweep has a
least time, which a small survey's arithmetic on a CPU does not reach. See docs/accelerators.md.
"""

from jscr.mcmc.devices import CHAINS_ON_AN_ACCELERATOR, MOST_CHAINS_ON_A_CPU, cores
from jscr.problem.problem import Problem

SECONDS_PER_LAUNCH = 4e-6
_SECONDS_TO_COMPILE = 15.0  # beyond what the CPU's program takes
_WITH_WARM_UP = 2.0


def accelerator_pays(problem: Problem, replicates: int | None = None) -> bool:
    """For a fit, or for a study of so many, whose replicates all share each launch."""
    settings = problem.config.sampler
    with problem.config.locating():
        cost, draws = problem.cost_of_a_draw(), _WITH_WARM_UP * settings.min_ess
    if replicates is None:
        chains = settings.chains or CHAINS_ON_AN_ACCELERATOR
        fits_per_core = 1 / min(cores(), settings.chains or MOST_CHAINS_ON_A_CPU)
    else:
        chains, fits_per_core = settings.chains or 2, max(replicates / cores(), 1)
    least = _SECONDS_TO_COMPILE + draws * cost.launches * SECONDS_PER_LAUNCH / chains
    return least < draws * cost.core_seconds * fits_per_core
