"""The regrouping of vmapped fits, with a stand-in for the compiled program."""

import numpy as np

from jscr.mcmc.traced_fit import Clock, FitState, Schedule
from jscr.study import regrouping
from jscr.study.regrouping import in_stages

SIZE, SCHEDULE = 8, Schedule(2, (50, 100, 200), 400, 200, 200_000)


NEEDS = np.where(np.arange(61) % 8 == 3, 60, 12) + np.arange(61) % 3  # in chunks


def staged(work):
    """What `in_stages` yields. The chunks of each call are added to `work`."""

    def run(stage, batch):
        numbers, states = batch
        begun = stage.clock.chunks > 0
        assert not begun or (states.chains == 1000 * numbers + stage.clock.chunks).all()
        chunks = min(stage.until, NEEDS[numbers].max())
        work.append(chunks - stage.clock.chunks)
        clock = Clock(*np.full((4, SIZE), chunks))
        finished = NEEDS[numbers] <= chunks
        return -numbers, FitState(1000 * numbers + chunks, None, numbers, None, finished, clock)

    zeros = np.zeros(SIZE, int)
    blank = FitState(zeros, None, zeros, None, zeros > 0, Clock(*[zeros] * 4))
    return list(in_stages(run, SCHEDULE, blank, range(61)))


def assert_each_ends_once(reports):
    ended = [each for some, _ in reports for each in some]
    assert sorted(ended) == [(number, -number, number) for number in range(61)]


def test_slow_fits_close_ranks_and_each_goes_on_from_its_own_state():
    assert_each_ends_once(staged(work := []))
    waiting_for_the_slowest = sum(NEEDS[first : first + SIZE].max() for first in range(0, 61, SIZE))
    assert sum(work) < 0.4 * waiting_for_the_slowest
    assert max(work) > 10


def test_a_slow_batch_reports_every_half_minute(monkeypatch):
    work = []
    monkeypatch.setattr(regrouping, "monotonic", lambda: 13.0 * sum(work))
    assert_each_ends_once(reports := staged(work))
    assert max(work) == 2
    assert [underway for _, underway in reports[:3]] == [(8, 1), (8, 3), (8, 5)]
