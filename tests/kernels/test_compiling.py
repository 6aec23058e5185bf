import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jscr_kernels.compiling import as_one_kernel

pytestmark = pytest.mark.optimized

STEPS = {
    "plain": (lambda x, at: jnp.cos(x) + at, True),
    "scatter": (lambda x, at: x.at[at].add(1.0), False),
    "sort": (lambda x, at: jnp.sort(x - at), False),
}


@pytest.mark.parametrize(("step", "whole"), STEPS.values(), ids=STEPS)
def test_a_loop_is_compiled_whole_where_it_can_be_and_gives_the_same_values(step, whole):
    def loop(x, at):
        return jax.lax.fori_loop(0, 3, lambda _, x: step(x, at), x)

    given = jnp.array([0.5, 0.1, 2.0, 1.0]), jnp.array([3, 0, 0, 1])
    fused = jax.jit(lambda x, at: as_one_kernel(lambda: loop(x, at)))
    assert ("xla_cpu_small_call" in fused.lower(*given).as_text()) == whole
    np.testing.assert_allclose(fused(*given), loop(*given), rtol=1e-6)


def test_an_operand_that_cancels_does_not_abort_the_compiler():
    def count_up(start, step, cancelled):
        def add(_, total):
            return total + step + (cancelled - cancelled)

        return as_one_kernel(lambda: jax.lax.fori_loop(0, 5, add, start))

    start = np.arange(2000, dtype=np.int32)
    np.testing.assert_array_equal(jax.jit(count_up)(start, 2, 7), start + 10)
