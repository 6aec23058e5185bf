"""The docs' tables are those of the recorded results, and the peers are judged fairly."""

import numpy as np
import pytest

from benchmarks import publishing
from benchmarks.peers.contest import judged
from benchmarks.peers.course import Lap


@pytest.mark.parametrize("page", publishing.PAGES, ids=lambda page: page.name)
def test_the_tables_are_up_to_date(page):
    text = page.read_text(encoding="utf-8")
    assert "<!-- table: " in text
    assert publishing.with_tables(text) == text, "run python -m benchmarks.publishing"


def laps(draws, shift=0.0):
    rows = np.random.default_rng(1).normal(shift, size=(2, draws))
    return [Lap({"N": row}, 0.1, 1.0, 10.0, 10.0, 0.5) for row in rows]


OURS = {"N": np.random.default_rng(2).normal(size=(2, 2000))}


def test_a_peer_with_too_few_draws_gets_bounds_and_no_estimate():
    row = judged(laps(12), OURS, "peer")
    assert (row["ess_per_cpu_second_below"], row["seconds_to_400_above"]) == (2.5, 11)
    assert not {"ess_per_cpu_second", "seconds_to_400"} & set(row)


def test_a_peer_is_charged_for_both_chains():
    assert judged(laps(2000), OURS, "peer")["ess_per_cpu_second"] == pytest.approx(200, rel=0.1)


def test_a_peer_with_another_posterior_stops_the_benchmark():
    with pytest.raises(SystemExit, match="peer and jscr disagree"):
        judged(laps(2000, shift=0.2), OURS, "peer")
