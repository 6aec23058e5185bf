"""A log-linear density of centres. Its columns are centred, which the normalizer undoes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jscr.formula import Design
from jscr.models.habitat import Centers, Habitat
from jscr.models.pytrees import Leaf, pytree, static
from jscr.models.values import Trend
from jscr.problem.problem import Density
from jscr.space import StateSpace, quadrature


@pytree
class Surface:
    nodes: Float[Leaf, "columns nodes"]  # the design at the points of a quadrature rule
    log_weights: Float[Leaf, " nodes"]
    means: Float[Leaf, " columns"]
    covariates: dict[str, Leaf]  # encoded, by pixel
    origin: Float[Leaf, "2"]
    # None where the surface is constant within each pixel, and the nodes are the pixels.
    design: Design | None = static()
    coefficients: str = static()

    def trend(self, coefficients: Array) -> Trend:
        linear = (self.nodes * coefficients[:, None]).sum(0)
        return Trend(coefficients, jax.nn.logsumexp(linear + self.log_weights))

    def log_relative(self, habitat: Habitat, trend: Trend, centers: Centers) -> Array:
        """The density at centres in the space, over that of a uniform centre."""
        return (self.columns_at(habitat, centers) * trend.coefficients).sum(-1) - trend.log_mean

    def columns_at(self, habitat: Habitat, centers: Centers) -> Float[Array, "... columns"]:
        pixel = habitat.cell_at(centers)
        if self.design is None:
            columns = jnp.moveaxis(self.nodes[:, pixel], 0, -1)
        else:
            x, y = jnp.moveaxis(centers + self.origin, -1, 0)
            encoded = {key: values[pixel] for key, values in self.covariates.items()}
            columns = self.design.evaluate({**encoded, "x": x, "y": y}, jnp) - self.means
        # Spare slots may lie where a formula such as log(x) has no value.
        return jnp.where(jnp.isfinite(columns), columns, 0)

    def log_peak(self, trend: Trend) -> Array:
        """The greatest `log_relative` over the nodes."""
        return (self.nodes * trend.coefficients[:, None]).sum(0).max() - trend.log_mean


def build_surface(density: Density, space: StateSpace, origin: np.ndarray) -> Surface:
    design = density.design
    smooth = not space.categorical and bool({"x", "y"} & set(design.variables))
    points, weights, pixel = quadrature(space, smooth)
    matrix = design.matrix(space.covariates_at(points, pixel))
    means = np.average(matrix, axis=0, weights=weights)
    covariates = {}
    if smooth and space.middles is not None:
        covariates = design.encode(
            space.covariates_at(space.middles, np.arange(len(space.middles)))
        )
    return Surface(
        nodes=(matrix - means).T,
        log_weights=np.log(weights / weights.sum()),
        means=means,
        covariates={key: values for key, values in covariates.items() if key not in ("x", "y")},
        origin=origin,
        design=design if smooth else None,
        coefficients=density.coefficients.name,
    )
