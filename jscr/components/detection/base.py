"""What a detection function supplies."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jscr.components.arrays import array_namespace
from jscr.components.parameters import ParameterSpec, default_extremes, default_medians
from jscr.faults import refusal

# A quadrature rule in the log of the distance, in sigmas.
_LOG_STEP = 0.0125
_RADII = np.exp(np.arange(-10, 10, _LOG_STEP))
_LOG_NEGLIGIBLE = -18.0  # a quarter of float32's rounding
ENDLESS = 1e9  # sigmas
_NORMAL_MEDIAN = 1.17741  # the median distance of a bivariate normal, in standard deviations


class Ranges(NamedTuple):
    """How far an animal ranges, in sigmas. In brackets are the half-normal's.

    Under a heavy tail any of them but `spread` and `area` may be infinite.
    """

    spread: float  # the sigma of the half-normal with the same median distance (1)
    median: float  # the radius that holds half of its locations (1.18)
    least_buffer: float  # 95% of them (2.5)
    buffer: float  # 99.966% (4)
    farthest: float  # all but 4 in a million (5)
    home_range: float  # the area that holds 95%, in square sigmas (18.8)
    area: float  # the integral of e over the plane, in square sigmas (2 pi)


@dataclass(frozen=True)
class DetectionFunction(ABC):
    """e(d): how detection falls from 1 with the distance d from an animal's activity centre.

    A subclass sets `name` and `description` and writes `log_detection`. All else follows by
    quadrature, and may be overridden with closed forms. e must depend on d only through d / sigma.
    Every method takes the function's own `parameters` as keyword arguments.

    Attributes:
        name: Its name in `[model] detection`.
        description: For the methods paragraph, such as "a half-normal function".
        parameters: Its parameters beside sigma, each a `ParameterSpec`.
        is_normal: Whether log e is proportional to d^2. An animal's telemetry fixes then reduce to
            their mean and scatter.
        finite_area_above: For a tail that falls as a power of distance: the value above which each
            parameter must lie for A to be finite.

    References:
        Efford, Borchers and Byrom (2009). Density estimation by spatially explicit
        capture-recapture: likelihood-based methods.
    """

    name: ClassVar[str]
    description: ClassVar[str]
    parameters: ClassVar[tuple[ParameterSpec, ...]] = ()
    is_normal: ClassVar[bool] = False
    finite_area_above: ClassVar[Mapping[str, float]] = {}

    @abstractmethod
    def log_detection(self, squared_distance: Any, sigma: Any) -> Any:
        """log e, for NumPy or JAX arrays that broadcast together. Use `array_namespace`."""

    @cached_property
    def reach(self) -> float:
        """The distance in sigmas beyond which e is below float32's rounding, for any parameters.

        Traps beyond it may be left out of an animal's sums. It is infinite for a function with
        parameters of its own, unless the subclass sets it.
        """
        if self.parameters:
            return math.inf
        beyond = _RADII[self.log_detection(_RADII**2, 1.0) < _LOG_NEGLIGIBLE]
        return float(beyond[0]) if len(beyond) and beyond[0] < 100 else math.inf

    def log_area(self, **parameters: Any) -> Any:
        """log(A / sigma^2), where A is the integral of e over the plane."""
        masses = self._masses(parameters)
        return array_namespace(masses).log(masses.sum())

    def radius(self, share: Any, **parameters: Any) -> Any:
        """The distance in sigmas within which lies this share of A."""
        masses = self._masses(parameters)
        xp = array_namespace(masses, share)
        return xp.interp(share, (xp.cumsum(masses) - masses / 2) / masses.sum(), _RADII)

    def share_within(self, squared_distance: Any, sigma: Any, **parameters: Any) -> Any:
        """The share of A that lies within this distance, for arrays that broadcast together.

        This one tabulates it, so the function's own parameters are single numbers.
        """
        xp = array_namespace(squared_distance, sigma, *parameters.values())
        masses = xp.asarray(self._masses(parameters))
        # Simpson's rule over each step. e is 1 within the first radius.
        between = self._masses(parameters, _RADII[:-1] * math.exp(_LOG_STEP / 2))
        steps = (masses[:-1] + 4 * between + masses[1:]) / 6
        within = math.pi * _RADII[0] ** 2 + xp.append(0, xp.cumsum(steps))
        squares = squared_distance / sigma**2
        at = xp.log(xp.clip(squares / _RADII[0] ** 2, 1, (_RADII[-1] / _RADII[0]) ** 2))
        at = at / (2 * _LOG_STEP)
        step = xp.minimum(at.astype("int32"), len(steps) - 1)
        # Hermite's cubic, since the masses are the table's slopes.
        u, rise, first, last = at - step, steps[step], masses[step], masses[step + 1]
        bend = (1 - u) * (first - rise) + u * (rise - last)
        area = within[step] + u * (rise + (1 - u) * bend)
        area = xp.where(squares < _RADII[0] ** 2, math.pi * squares, area)
        return area * xp.exp(-self.log_area(**parameters))

    def simulate_offsets(self, rng: Any, size: tuple[int, ...], **parameters: Any) -> Any:
        """Points with the density e / A, in sigmas from the centre: `(*size, 2)`."""
        distance = self.simulate_distances(rng, size, **parameters)
        angle = math.tau * rng.random(size)
        xp = array_namespace(angle)
        return distance[..., None] * xp.stack([xp.cos(angle), xp.sin(angle)], axis=-1)

    def simulate_distances(self, rng: Any, size: tuple[int, ...], **parameters: Any) -> Any:
        """Their distances, in sigmas. `rng` has the methods of NumPy's `Generator`."""
        return self.radius(rng.random(size), **parameters)

    def log_density(self, squared_distance: Any, sigma: Any, **parameters: Any) -> Any:
        """log(e / A): the density of a telemetry fix at this squared distance from the centre."""
        log_area = self.log_area(**parameters) + 2 * array_namespace(sigma).log(sigma)
        return self.log_detection(squared_distance, sigma, **parameters) - log_area

    def ranges(self, **parameters: Any) -> Ranges:
        """The multiples of sigma on which buffers, home ranges and default priors rest."""
        shares = 0.5, 0.95, 0.99966, 1 - 4e-6
        found = (float(self.radius(share, **parameters)) for share in shares)
        median, home, *radii = (radius if radius < ENDLESS else math.inf for radius in found)
        least, buffer, farthest = (float(np.ceil(10 * radius)) / 10 for radius in (home, *radii))
        spread, area = round(median / _NORMAL_MEDIAN, 3), math.exp(self.log_area(**parameters))
        return Ranges(spread, median, least, buffer, farthest, math.pi * round(home**2, 2), area)

    def check(self) -> np.ndarray:
        """Refuse a function that breaks an assumption. Returns some values that identify it."""
        typical, squares = default_medians(self.parameters), np.append(0, _RADII) ** 2
        tried = [typical, *default_extremes(self.parameters)]
        with np.errstate(all="ignore"):
            logs, rescaled = (
                np.array([self.log_detection(squares * sigma**2, sigma, **own) for own in tried])
                for sigma in (1.0, 3.0)
            )
            e, area = np.exp(logs), np.exp(self.log_area(**typical))
            summed = self._masses(typical).sum()
            is_normal = np.allclose(logs, squares * logs[:, -1:] / squares[-1])
        faults = {
            "have a finite logarithm at any distance, so give it a floor": np.isfinite(logs).all(),
            "be 1 at the centre": np.allclose(e[:, 0], 1),
            "fall with distance": (np.diff(e) <= 1e-12).all(),
            "depend on the distance only through its ratio to sigma": np.allclose(logs, rescaled),
            "be below 2e-8 beyond its reach": (e[:, squares > self.reach**2] < 2e-8).all(),
            "have the area of log_area": np.isclose(area, summed, rtol=0.02),
            "be normal, since is_normal says so": is_normal or not self.is_normal,
        }
        for requirement in (text for text, holds in faults.items() if not holds):
            remedy = "log_detection takes the squared distance, and returns the logarithm of e."
            raise refusal(f"the detection function {self.name}", f"e must {requirement}.", remedy)
        return logs[:, 600:1000:40].ravel()  # from 0.1 to 7 sigma

    def _masses(self, parameters: Mapping[str, Any], radii: np.ndarray = _RADII) -> Any:
        logs = self.log_detection(radii**2, 1.0, **parameters)
        return math.tau * _LOG_STEP * radii**2 * array_namespace(logs).exp(logs)
