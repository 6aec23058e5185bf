"""The size of a vmapped batch, from what its program is found to need."""

import math

import pytest

from jscr.study.batching import largest_batch


def needed(size):
    """Beyond some size, the compiler itself refuses."""
    return 100 + 10 * size if size < 3000 else math.inf


@pytest.mark.parametrize(
    ("replicates", "devices", "allowed", "least", "most"),
    [
        (1000, 1, 1e6, 1000, 1000),
        (1001, 4, 1e6, 1004, 1004),
        (1000, 1, 2100, 160, 200),
        (1000, 4, 2100, 160, 200),
        (100_000, 1, 1e9, 400, 2999),
        (1000, 4, 1, 4, 4),
    ],
)
def test_a_batch_fits_and_is_not_much_smaller(replicates, devices, allowed, least, most):
    size = largest_batch(replicates, 4096, devices, allowed, needed)
    assert least <= size <= most
    assert size % devices == 0
