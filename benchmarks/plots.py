"""The docs' plots, from the recorded results."""

import tempfile
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import jscr
from benchmarks.recording import recorded

_COLOUR = "#1f6f8b"


def growth() -> Figure:
    figure = Figure((9, 2.8), layout="constrained")
    panels = {
        "sweeps": ("traps", "local, with M = 4 N"),
        "slots": ("M", "marginal, at 100 traps"),
        "pixels": ("pixels", "latent, 300 identified animals"),
    }
    for axes, (name, (size, title)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        table = recorded(name)
        cost = table["ms_per_sweep"]
        axes.loglog(table[size], cost, "o-", color=_COLOUR)
        axes.loglog(table[size], cost[0] * table[size] / table[size][0], ":", color="grey")
        axes.set(xlabel=size, ylabel="ms per sweep", title=title, ylim=(cost[0] / 3, None))
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    return figure


def spacing() -> Figure:
    """The study's traps are 1 apart."""
    table, figure = recorded("study-spacing"), Figure((5.5, 3.2), layout="constrained")
    axes, ratio = figure.subplots(), table["truth.sigma"]
    for column, label, colour in (
        ("cv", "posterior CV", _COLOUR),
        ("rrmse_median", "relative RMSE of the median", "#c8553d"),
    ):
        errors = table[f"{column}_mcse"]
        axes.errorbar(ratio, table[column], errors, marker="o", label=label, color=colour)
    axes.set(xscale="log", xlabel="sigma / spacing", ylabel="of N", ylim=(0, None))
    axes.set_xticks(ratio, [f"{value:.2g}" for value in ratio])
    axes.set_xticks([], minor=True)
    axes.legend(frameon=False)
    return figure


def density() -> Figure:
    """The README's map. It is the only plot that runs a fit."""
    with tempfile.TemporaryDirectory() as folder:
        cells = jscr.fit(jscr.example("simulated", folder)).density()
        traps = pd.read_csv(Path(folder, "traps.csv"), index_col="trap")
        totals = pd.read_csv(Path(folder, "counts.csv"), index_col="trap").sum(axis=1)[traps.index]
    grid = cells.pivot_table("realized", index="y", columns="x")
    figure = Figure((5.2, 4.2), layout="constrained")
    axes = figure.subplots()
    shades = axes.pcolormesh(grid.columns, grid.index, grid, cmap="YlGnBu", vmin=0)
    axes.scatter(traps["x"], traps["y"], 3 + 5 * totals, "none", edgecolors="#c8553d")
    axes.set(aspect=1, xlabel="metres", title="Density, and the count at each trap")
    figure.colorbar(shades, label="animals per km²")
    return figure


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110, metadata={"Software": None})
