"""Pointwise log-likelihoods. A new kind of record is a `Term`, and an entry in `TERMS`."""

import numpy as np
import xarray as xr

from jscr.inference.run import Run
from jscr.problem.problem import Problem
from jscr.results.likelihood.animals import Animals
from jscr.results.likelihood.counts import Counts, StatusUnseen, Unidentified
from jscr.results.likelihood.histories import Fixes, Histories
from jscr.results.likelihood.term import Term
from jscr.results.scenes.scene import scenes
from jscr.results.scenes.stage import Stage

TERMS: tuple[type[Term], ...] = (Counts, Animals, Histories, Unidentified, StatusUnseen, Fixes)

MIN_DRAWS = 100  # importance sampling with fewer is of no use
# In pairs of an animal and a trap, or the like: about half a second, and about a minute.
_USUAL_WORK, _MAX_WORK = 3e7, 3e9
_AMPLE_DRAWS = 400


def pointwise_log_likelihood(run: Run[Problem]) -> xr.Dataset:
    """A variable for each term. None, if that would cost too much and was not asked for."""
    snapshots, asked = run.snapshots, run.problem.config.output.check_draws
    if snapshots is None or snapshots.draws["N"].size < MIN_DRAWS:
        return xr.Dataset()
    stage = Stage(run.problem)
    terms = [term(stage, snapshots) for term in TERMS if term.applies(run.problem)]
    work = sum(term.work for term in terms)
    if not terms or (not asked and work * MIN_DRAWS > _MAX_WORK):
        return xr.Dataset()
    draws = asked or min(max(_USUAL_WORK / work, _AMPLE_DRAWS), _MAX_WORK / work)
    rows = [[term(s).astype(np.float32) for term in terms] for s in scenes(stage, snapshots, draws)]
    chains = len(snapshots.present)
    return xr.Dataset(
        {
            term.name: term.labelled(np.reshape(values, (chains, len(rows) // chains, -1)))
            for term, values in zip(terms, zip(*rows, strict=True), strict=True)
        }
    )
