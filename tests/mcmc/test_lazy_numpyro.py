"""ArviZ 1 loads NumPyro lazily. If `from numpyro.distributions import ...` is then its first use,
Python runs that subpackage twice, and `numpyro.factor` fails in the user's own model. So the source
writes `from numpyro import distributions`."""

import subprocess
import sys

import pytest

CODE = """
import importlib.util, sys
spec = importlib.util.find_spec("numpyro")
spec.loader = importlib.util.LazyLoader(spec.loader)
sys.modules["numpyro"] = lazy = importlib.util.module_from_spec(spec)
spec.loader.exec_module(lazy)
importlib.import_module(sys.argv[1])
print(lazy.distributions.distribution.Unit.__name__, lazy.infer.hmc.NUTS.__name__)
"""


@pytest.mark.parametrize(
    "module",
    [
        "jscr.components.layout",
        pytest.param("jscr.mcmc.log_density", marks=pytest.mark.slow),
        pytest.param("jscr_kernels.nuts", marks=pytest.mark.slow),
    ],
)
def test_a_lazily_loaded_numpyro_stays_whole(module):
    done = subprocess.run([sys.executable, "-c", CODE, module], capture_output=True, text=True)
    assert done.stdout == "Unit NUTS\n", done.stderr
