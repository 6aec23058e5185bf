import jax.numpy as jnp
import numpy as np

from jscr.components.observation.multi_catch import MultiCatch


def test_the_hazard_of_a_lone_trap_is_accurate_in_float32():
    chances = np.geomspace(1e-20, 0.99, 5_000).astype(np.float32)
    found = MultiCatch().log_miss(jnp.asarray(chances))
    np.testing.assert_allclose(found, np.log1p(-chances.astype(float)), rtol=2e-6)
