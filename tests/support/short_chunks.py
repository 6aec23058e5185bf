"""Runs whose chunks end where the test knows, however fast the machine."""

from contextlib import contextmanager

import pytest

from jscr.mcmc import phases


@contextmanager
def short_chunks_and_no_report():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jscr.mcmc.chains._MAX_DRAWS_PER_CHUNK", 37)
        patch.setattr(phases, "_SHORTEST_CHUNK", 1e6)
        patch.setattr(phases, "_LONGEST_CHUNK", 1e6)
        patch.setattr("jscr.results.report.page.render_report", lambda *_: "")
        yield
