"""How often the verdict is right, on healthy simulated surveys and on mildly broken ones.

Each broken fit is set beside a right fit of the same survey, which shows how far D really moved.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jscr
from benchmarks.measures import Row, apart
from benchmarks.recording import record

Settings = dict[str, Any]
_SEED = 2027
_HEALTHY, _BROKEN = 50, 25  # replicates of each design


def _grid(side: int, spacing: float, occasions: int) -> Settings:
    return {
        "design.grid": {"nx": side, "ny": side, "spacing": spacing},
        "design.occasions": occasions,
    }


# sigma is about 100 m in each. Where it has a prior from home ranges, it is drawn from that.
_FROM_HOME_RANGES = {"truth.from_prior": True, "priors.home_range": ["10 ha", "35 ha"]}
DESIGNS: dict[str, Settings] = {
    "cameras, all identified": {
        **_grid(7, 150, 6),
        **{"model.marks": "all", "truth.N": 80, "truth.sigma": 100, "truth.lam0": 0.15},
    },
    "cage traps": {
        **_grid(6, 150, 5),
        **{"model.marks": "all", "model.observation": "multi-catch"},
        **{"truth.N": 100, "truth.sigma": 100, "truth.p0": 0.2},
    },
    "hair snares, three years": {
        **_grid(5, 200, 5),
        **{"model.marks": "all", "model.observation": "binary", "design.sessions": 3},
        **{"truth.N": 40, "truth.sigma": 100, "truth.lam0": 0.3},
    },
    "mark-resight": {
        **_grid(8, 150, 5),
        **{"truth.N": 80, "truth.m": 25, "truth.sigma": 100, "truth.lam0": 0.25},
    },
    "counts, 144 traps": {
        **_grid(12, 120, 5),
        **{"truth.N": 45, "truth.lam0": 0.5, **_FROM_HOME_RANGES},
    },
    "sparse counts, 100 traps": {
        **_grid(10, 120, 7),
        **{"truth.N": 30, "truth.lam0": 0.2, **_FROM_HOME_RANGES},
    },
}
_ALL, _, _, _RESIGHT, _COUNTS, _ = DESIGNS
_KNOWN_SIGMA = {"truth.from_prior": False, "truth.sigma": 100}


class Flaw(NamedTuple):
    design: str
    right: Settings  # how the survey with its right fit differs from the healthy one
    broken: Settings  # how the broken one differs from that


def _misfit(design: str, fit: Settings, survey: Settings | None = None) -> Flaw:
    return Flaw(design, survey or {}, {"study.fit": fit})


def _bursts(design: str, dispersion: float) -> Flaw:
    survey = {"model.observation": "negative-binomial", "truth.dispersion": dispersion}
    return _misfit(design, {"model.observation": "poisson"}, survey)


# The same ground and the same effort, from traps that are 3.3 sigma apart.
_APART = _grid(5, 330, 29)
# Each kind, with the codes that name it. The sizes were chosen for their true shifts alone.
FLAWS: dict[str, tuple[tuple[str, ...], list[Flaw]]] = {
    "M too small": (
        ("N_presses_on_M",),
        [_misfit(_ALL, {"model.M": 85}), _misfit(_COUNTS, {"model.M": 57})],
    ),
    "buffer too small": (
        ("buffer_too_small",),
        [_misfit(_ALL, {"space.buffer": 135}), _misfit(_COUNTS, {"space.buffer": 50})],
    ),
    "no spatial information": (
        ("N_not_identified", "prior_sensitive"),
        [
            Flaw(_COUNTS, _KNOWN_SIGMA, _APART),
            Flaw(_COUNTS, _KNOWN_SIGMA | {"priors.home_range": None}, _APART),
        ],
    ),
    "bursts": (("overdispersed",), [_bursts(_ALL, 2.2), _bursts(_RESIGHT, 2.7)]),
    "wrong prior": (
        ("prior_conflict", "prior_sensitive"),
        [
            _misfit(_ALL, {"priors.home_range": ["45 ha", "70 ha"]}),
            _misfit(_COUNTS, {"priors.home_range": ["35 ha", "110 ha"]}, _KNOWN_SIGMA),
        ],
    ),
}


def replicates_of(design: str, changes: Settings, replicates: int) -> pd.DataFrame:
    """A row for each replicate, of D or of the first session's."""
    common = {"data.units": "m", "space.buffer": 450, "model.M": 300, "sampler.seed": _SEED}
    settings = {**common, **DESIGNS[design], **changes, "study.replicates": replicates}
    rows = jscr.study(jscr.Config(), settings=settings).replicates()
    rows = rows[rows["parameter"].str.match(r"D(\[|$)")].drop_duplicates("replicate")
    return rows.reset_index(drop=True)


def true_shifts(broken: pd.DataFrame, right: pd.DataFrame) -> np.ndarray:
    """Of D's median or an end of its interval, on the log scale, in sds of the right fit."""
    ends = ["q2.5", "median", "q97.5"]
    moves = np.log(broken[ends].to_numpy() / right[ends].to_numpy())
    return np.abs(moves).max(1) / (np.log(right["q97.5"] / right["q2.5"]).to_numpy() / 3.92)


def _rows(kind: str, design: str, fits: pd.DataFrame, **more: Any) -> list[Row]:
    covered = (fits["q2.5"] <= fits["truth"]) & (fits["truth"] <= fits["q97.5"])
    kept = fits[["replicate", "verdict", "warnings", "minor_warnings", "shift"]]
    return kept.assign(kind=kind, design=design, covered=covered, **more).to_dict("records")


def healthy(design: str) -> list[Row]:
    return _rows("healthy", design, replicates_of(design, {}, _HEALTHY))


def broken(kind: str, number: int) -> list[Row]:
    codes, flaw = FLAWS[kind][0], FLAWS[kind][1][number]
    right = replicates_of(flaw.design, flaw.right, _BROKEN)
    fits = replicates_of(flaw.design, flaw.right | flaw.broken, _BROKEN)
    pairs = zip(fits["warnings"].str.split(), fits["minor_warnings"].str.split(), strict=True)
    named = [bool((set(every) - set(minor)) & set(codes)) for every, minor in pairs]
    return _rows(kind, flaw.design, fits, named=named, true_shift=true_shifts(fits, right))


def main() -> None:
    rows = [row for design in DESIGNS for row in apart(healthy, design)]
    for kind, (_, flaws) in FLAWS.items():
        rows += [row for at in range(len(flaws)) for row in apart(broken, kind, at)]
    record("verdicts", rows)


if __name__ == "__main__":
    main()
