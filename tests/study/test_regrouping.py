"""The regrouping of vmapped fits, with a stand-in for the compiled program."""

import numpy as np

from jscr.mcmc.traced_fit import Clock, FitState, Schedule
from jscr.study.regrouping import in_stages

SIZE, SCHEDULE = 8, Schedule(2, (50, 100, 200), 400, 200, 200_000)


def test_slow_fits_close_ranks_and_each_goes_on_from_its_own_state():
    needs, work = np.where(np.arange(61) % 8 == 3, 60, 12) + np.arange(61) % 3, []

    def run(stage, batch):
        numbers, states = batch
        begun = stage.clock.chunks > 0
        assert not begun or (states.chains == 1000 * numbers + stage.clock.chunks).all()
        chunks = min(stage.until, needs[numbers].max())
        work.append(chunks - stage.clock.chunks)
        clock = Clock(*np.full((4, SIZE), chunks))
        finished = needs[numbers] <= chunks
        return -numbers, FitState(1000 * numbers + chunks, None, numbers, None, finished, clock)

    zeros = np.zeros(SIZE, int)
    blank = FitState(zeros, None, zeros, None, zeros > 0, Clock(*[zeros] * 4))
    ended = [each for some, _ in in_stages(run, SCHEDULE, blank, range(61)) for each in some]
    assert sorted(ended) == [(number, -number, number) for number in range(61)]
    waiting_for_the_slowest = sum(needs[first : first + SIZE].max() for first in range(0, 61, SIZE))
    assert sum(work) < 0.4 * waiting_for_the_slowest
