"""The pure JAX core of jscr, for use in models of your own. See docs/kernels.md.

Only the names in `__all__` are public. The three kernels follow BlackJAX: calling one gives an
algorithm with `init` and `step`, and each has `build_kernel`. Each name loads on first use, so that
`jscr check` can read `jscr_kernels.half_normal` without importing JAX.
"""

from functools import update_wrapper
from importlib import import_module
from typing import Any

__all__ = ["inclusion_gibbs", "numpyro_nuts", "pixel_gibbs", "rate_sums", "trap_windows"]

_KERNELS = {"inclusion_gibbs": "inclusion", "pixel_gibbs": "pixel_centers", "numpyro_nuts": "nuts"}
_FUNCTIONS = {"rate_sums": "rates", "trap_windows": "windows"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"{__name__}.{(_KERNELS | _FUNCTIONS)[name]}")
    if name in _KERNELS:
        kernel = import_module("blackjax").generate_top_level_api_from(module)
        # For `help` and the API reference, which would otherwise describe BlackJAX's wrapper.
        globals()[name] = update_wrapper(kernel, module.as_top_level_api, ["__doc__"], [])
    else:
        globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
