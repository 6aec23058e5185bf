"""The pure JAX core of jscr, for use in models of your own. See docs/kernels.md.

Only the names in `__all__` are public. The three kernels follow BlackJAX: calling one gives an
algorithm with `init` and `step`, and each has `build_kernel`.
"""

from blackjax import generate_top_level_api_from as _algorithm

from jscr_kernels import inclusion, nuts, pixel_centers
from jscr_kernels.rates import rate_sums
from jscr_kernels.windows import trap_windows

inclusion_gibbs = _algorithm(inclusion)
pixel_gibbs = _algorithm(pixel_centers)
numpyro_nuts = _algorithm(nuts)

__all__ = ["inclusion_gibbs", "numpyro_nuts", "pixel_gibbs", "rate_sums", "trap_windows"]
