"""The blocks that the continuous parameters fall into, given the paths."""

from jax import Array

from jscr.inference.plain import Block
from jscr.models.parameters import Theta
from jscr.models.plots.model import PlotModel
from jscr_kernels.paths import Paths

_TAU_STEPS = 3  # tau mixes most slowly, and one step forgets only about half of its value


def blocks_of(model: PlotModel, paths: Paths, occupancy: Array) -> list[Block]:
    """Those with a free coordinate. The cheap terms share one, which is quicker to compile."""
    ground, availability = model.ground, model.availability
    evidence, sizes = ground.evidence(paths), paths.available.sum(1)

    def of_the_rest(theta: Theta) -> list[Array]:
        return [
            model.counts.terms(theta, model.by_plot(occupancy)),
            *(availability.terms(theta, sizes) if availability.phi else ()),
            *model.abundance.log_density(sizes[0], theta["psi"][0] if "psi" in theta else None),
        ]

    moving = _TAU_STEPS * model.layout.coordinates("tau") + model.layout.coordinates("beta_density")
    rest = tuple(at for at in range(model.layout.size) if at not in moving)
    blocks = Block(moving, lambda theta: evidence(ground.movement(theta))), Block(rest, of_the_rest)
    return [block for block in blocks if block.coordinates]
