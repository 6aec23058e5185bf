"""A small count survey that mixes quickly, made with NumPy."""

import numpy as np
import pandas as pd

import jscr


def counts_config(side=6, *, shift=(0, 0), scale=1, shuffle=False, **sections):
    """Traps 100 apart, and an animal for every three. `scale` changes the unit of length."""
    rng = np.random.default_rng(3)
    xy = 100.0 * np.indices((side, side)).reshape(2, -1).T
    low, high = -150, 100 * side + 50
    centers = rng.uniform(low, high, (side**2 // 3, 2))
    lines = 100.0 * np.arange(side)[:, None]
    along_x, along_y = (np.exp(-((lines - axis) ** 2) / (2 * 60**2)) for axis in centers.T)
    rates = 0.8 * (along_x @ along_y.T).ravel()  # the half-normal factorizes on a grid
    names = [f"T{at}" for at in range(len(xy))]
    traps = pd.DataFrame((xy + shift) * scale, columns=["x", "y"]).assign(trap=names)
    counts = pd.DataFrame(rng.poisson(rates[:, None], (len(xy), 4)), columns=list("1234"))
    counts = counts.assign(trap=names)
    if shuffle:
        traps, counts = traps.sample(frac=1, random_state=1), counts.sample(frac=1, random_state=2)
    config = jscr.Config(
        data={"traps": traps, "counts": counts},
        space={"buffer": 150 * scale},
        model={"M": 2 * side**2},
        priors={"sigma": f"Gamma(36, {0.6 / scale})", "lam0": "Uniform(0, 5)"},
        sampler={"chains": 2},
    )
    return config.with_settings(
        {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.items()}
    )
