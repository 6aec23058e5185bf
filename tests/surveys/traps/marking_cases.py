"""The oracle's cases, and each as a config."""

import numpy as np
import pandas as pd
import shapely

import jscr
from tests.surveys.traps import marking_oracle as oracle
from tests.surveys.traps.marking_oracle import Case

SIGMA, LAM0, CHANCE = ("Gamma", 16, 22), ("Gamma", 8, 12), ("Beta", 3, 3)
HISTORIES = np.array([[[1, 1], [0, 0], [0, 0]], [[0, 0], [1, 0], [0, 0]]])
COUNTS = np.array([[0, 1], [1, 0], [2, 0]])
UNSEEN = np.array([[0, 2], [0, 0], [1, 0]])
CAPTURES = np.array([[[1, 1], [0, 0]], [[0, 0], [1, 0]]])
AT_THE_LAST_TRAP = COUNTS * [[0], [0], [1]]
PLAIN = {"sigma": SIGMA, "lam0": LAM0}

CASES = {
    "region": Case("known", PLAIN | {"theta": CHANCE}, HISTORIES, COUNTS, "region"),
    "centroid, unknown, status unseen": Case(
        "unknown",
        {
            "sigma": SIGMA,
            "lam0": 0.6,
            "theta": 0.7,
            "sigma_marking": ("Gamma", 9, 9),
            "omega": CHANCE,
        },
        HISTORIES,
        COUNTS,
        "centroid",
        unseen=UNSEEN,
    ),
    "trapping": Case(
        "known", PLAIN | {"p0_marking": CHANCE}, HISTORIES, COUNTS, "trapping", captures=CAPTURES
    ),
    "binary trapping": Case(
        "known",
        PLAIN | {"lam0_marking": LAM0},
        HISTORIES,
        COUNTS,
        "trapping",
        captures=CAPTURES,
        trapping="binary",
    ),
    "status unseen": Case("known", PLAIN | {"omega": CHANCE}, HISTORIES, COUNTS, unseen=UNSEEN),
    "snares and a camera": Case(
        "all",
        {"sigma": SIGMA, "lam0[binary]": LAM0, "lam0[poisson]": ("Gamma", 6, 6)},
        HISTORIES,
        AT_THE_LAST_TRAP,
        observations=("binary", "binary", "poisson"),
        identifies=(True, True, False),
        baselines={0: "lam0[binary]", 1: "lam0[binary]", 2: "lam0[poisson]"},
    ),
    "cameras and a bernoulli count": Case(
        "all",
        {"sigma": SIGMA, "lam0[poisson]": LAM0, "p0[bernoulli]": CHANCE},
        HISTORIES,
        AT_THE_LAST_TRAP,
        observations=("poisson", "poisson", "bernoulli"),
        identifies=(True, True, False),
        baselines={0: "lam0[poisson]", 1: "lam0[poisson]", 2: "p0[bernoulli]"},
    ),
    "bernoulli resighting and a track plate": Case(
        "known",
        {"sigma": SIGMA, "lam0[binary]": LAM0, "p0[bernoulli]": CHANCE},
        HISTORIES,
        np.minimum(COUNTS, 1),
        observations=("bernoulli", "bernoulli", "binary"),
        identifies=(True, True, False),
        baselines={0: "p0[bernoulli]", 1: "p0[bernoulli]", 2: "lam0[binary]"},
    ),
    "a region and a track plate": Case(
        "unknown",
        {"sigma": SIGMA, "lam0[poisson]": 0.6, "lam0[binary]": LAM0, "theta": CHANCE},
        HISTORIES,
        np.minimum(COUNTS, 1),
        "region",
        observations=("poisson", "poisson", "binary"),
        identifies=(True, True, False),
        baselines={0: "lam0[poisson]", 1: "lam0[poisson]", 2: "lam0[binary]"},
    ),
}


def traps_table(xy, **covariates):
    return pd.DataFrame(
        {"trap": list("ABC"[: len(xy)]), "x": xy[:, 0], "y": xy[:, 1], **covariates}
    )


def wide(values):
    return pd.DataFrame(values, columns=["occ1", "occ2"]).assign(trap=list("ABC"[: len(values)]))


def long(counts):
    trap, occasion = np.nonzero(counts)
    names = np.array(list("ABC"))[trap]
    return pd.DataFrame({"trap": names, "occasion": occasion + 1, "count": counts[counts > 0]})


def records(histories):
    animal, trap, occasion = np.nonzero(histories)
    columns = {"individual": np.array(["a", "b"])[animal], "trap": np.array(list("ABC"))[trap]}
    return pd.DataFrame({**columns, "occasion": occasion + 1, "count": histories[histories > 0]})


def config_of(case, **sampler):
    data = {
        "traps": traps_table(oracle.TRAPS, kind=case.observations),
        "effort": wide(oracle.EFFORT),
        "counts": wide(case.counts),
        "encounters": records(case.histories),
        "individuals": pd.DataFrame({"individual": ["a", "b"]}),
        "status_unseen": None if case.unseen is None else long(case.unseen),
    }
    model = {"marks": case.marks, "M": case.M}
    if case.marks == "unknown":
        model["max_marked"] = case.max_marked
    if len(set(case.observations)) > 1:
        pairs = zip(case.observations, case.identifies, strict=True)
        model["kinds"] = {name: {"observation": name, "identities": tells} for name, tells in pairs}
    priors = {
        name: "{}({}, {})".format(*prior) if isinstance(prior, tuple) else prior
        for name, prior in case.priors.items()
    }
    return jscr.Config(
        data=data,
        space={"pixels": pd.DataFrame(oracle.PIXELS, columns=["x", "y"]), "pixel_size": 1},
        model=model,
        marking=_marking_keys(case),
        priors={**priors, "psi": "Beta({}, {})".format(*oracle.PSI_SHAPES)},
        sampler={"chains": 1, "seed": 1, "warmup": 600, **sampler},
        output={"centers": True},
    )


def _marking_keys(case):
    if case.marking == "trapping":
        cages, effort = traps_table(oracle.CAGES), wide(oracle.CAGE_EFFORT)
        return {
            "traps": cages,
            "effort": effort,
            "captures": records(case.captures),
            "observation": case.trapping,
        }
    keys = {"region": shapely.box(0, 0, 2, 1), "centroid": oracle.CENTROID.tolist()}
    return {name: value for name, value in keys.items() if name == case.marking}
