"""A density formula, fitted to a state space: its columns, its Gaussian process and its parameters.

JAX is loaded only when a Gaussian process is evaluated.

References:
    Solin and Särkkä (2020). Hilbert space methods for reduced-rank Gaussian process regression.
    Statistics and Computing 30.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from jscr.components.arrays import Leaf, array_namespace, on_the_cpu_if_numpy
from jscr.components.parameters import Parameter
from jscr.components.priors import plausible
from jscr.formula import Design
from jscr.space import StateSpace

WIDENING = 1.5  # of the bounding box, on whose edge every sine is 0
_SMOOTHNESS = 1.5  # the Matérn covariance sd^2 (1 + r) exp(-r), with r = sqrt(3) d / range


@dataclass(frozen=True)
class SineBasis:
    """The k x k products of a sine in x and a sine in y."""

    k: int
    middle: tuple[float, float]  # of the box
    half_sides: tuple[float, float]

    @property
    def labels(self) -> list[str]:
        return [f"{x}:{y}" for x in range(1, self.k + 1) for y in range(1, self.k + 1)]

    def sines(self, offsets: Leaf) -> Leaf:
        """(..., 2, k): NumPyro's eigenfunctions along each axis, at points from the middle."""
        from numpyro.contrib.hsgp.laplacian import eigenfunctions

        xp, scaled = array_namespace(offsets), offsets.reshape(-1, 2) / self._unit
        axes = zip(scaled.T, self._ell, strict=True)
        with on_the_cpu_if_numpy(xp):
            sines = xp.stack([xp.asarray(eigenfunctions(x, ell, self.k)) for x, ell in axes], 1)
        return sines.reshape(*offsets.shape, self.k)

    @property
    def _unit(self) -> float:
        """Of length, so that float32 holds the spectrum on a space of any size."""
        return max(self.half_sides)

    @property
    def _ell(self) -> tuple[float, ...]:
        return tuple(side / self._unit for side in self.half_sides)


@dataclass(frozen=True)
class GaussianProcess(SineBasis):
    """`gp(x, y)`: a weighted sum of its basis."""

    sd: Parameter
    range: Parameter
    deviates: Parameter  # one for each product

    @property
    def basis(self) -> SineBasis:
        return SineBasis(self.k, self.middle, self.half_sides)

    def weights(self, theta: Mapping[str, Leaf]) -> Leaf:
        """(..., k, k). The vectors of `theta` may have leading axes."""
        sd, length, deviates = (theta[x.name] for x in (self.sd, self.range, self.deviates))
        xp = array_namespace(deviates)
        with on_the_cpu_if_numpy(xp):
            scales = xp.asarray(_spectrum(self._ell, self.k)(length[..., 0] / self._unit))
        return (sd * scales * deviates).reshape(*deviates.shape[:-1], self.k, self.k)


@cache
def _spectrum(ell: tuple[float, ...], k: int) -> Any:
    """From a range to the sd of each weight, where the process has an sd of 1."""
    import jax
    from numpyro.contrib.hsgp.spectral_densities import diag_spectral_density_matern

    def root(length: Any) -> Any:
        return diag_spectral_density_matern(_SMOOTHNESS, 1.0, length, list(ell), k, 2) ** 0.5

    return jax.jit(jax.numpy.vectorize(root, signature="()->(n)"))


def field_at(sines: Leaf, weights: Leaf) -> Leaf:
    """The process at some points, from their `sines`. Any leading axes of `weights` lead."""
    xp = array_namespace(sines, weights)
    exactly = {} if isinstance(weights, np.ndarray) else {"precision": "highest"}
    return (xp.matmul(sines[..., 0, :], weights, **exactly) * sines[..., 1, :]).sum(-1)


@dataclass(frozen=True)
class Density:
    """Centres have a density proportional to exp(X(s) beta + g(s)), where g is the process."""

    design: Design
    coefficients: Parameter | None  # None where the process is all that there is
    process: GaussianProcess | None = None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that are reported."""
        of_process = (self.process.sd, self.process.range) if self.process else ()
        return (*filter(None, [self.coefficients]), *of_process)

    @property
    def deviates(self) -> tuple[Parameter, ...]:
        return (self.process.deviates,) if self.process else ()

    def level_columns(self, space: StateSpace) -> np.ndarray | None:
        """Its columns, if they are the same all over the space, as a session's covariates are."""
        if self.process or not all(map(space.is_constant, self.design.variables)):
            return None
        return self.design.matrix(space.constants)[0]

    def typical_values(self) -> dict[str, np.ndarray]:
        """Of its parameters and deviates: as flat a surface as the priors find plausible."""
        usual = {"beta_density": 0.0}
        if process := self.process:
            usual |= {process.sd.name: 0.5, process.range.name: max(process.half_sides) / 3}
        return {
            x.name: np.array([plausible(usual[x.name], prior) for prior in x.priors])
            for x in self.parameters
        } | {x.name: np.zeros(len(x.labels)) for x in self.deviates}

    def sines(self, points: np.ndarray) -> np.ndarray | None:
        """Of its process, at points in the survey's coordinates."""
        return self.process.sines(points - self.process.middle) if self.process else None


class LogSurface:
    """X(s) beta + g(s) at some fixed points, on the host."""

    def __init__(self, density: Density, covariates: pd.DataFrame) -> None:
        self._density, self._matrix = density, density.design.matrix(covariates)
        self._sines = density.sines(covariates[["x", "y"]].to_numpy())

    def __call__(self, theta: Mapping[str, Leaf], points: slice = slice(None)) -> Leaf:
        """(points, ...), where the vectors of `theta` have the leading axes (...)."""
        density, matrix, logs = self._density, self._matrix[points], []
        if density.coefficients:
            beta = theta[density.coefficients.name]
            logs.append(array_namespace(beta).tensordot(matrix, beta, (1, -1)))
        if density.process and self._sines is not None:
            weights = density.process.weights(theta)
            logs.append(np.moveaxis(field_at(self._sines[points], weights), -1, 0))
        return sum(logs[1:], logs[0])
