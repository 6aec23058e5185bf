"""The docs' tables, from the recorded results."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from benchmarks.recording import recorded

# Royle, Chandler, Sollmann and Gardner (2014), the chapter on mark-resight. By m: the mean of N,
# the relative RMSE of its mode, and coverage.
_BOOK = {
    "marks": {
        0: (85.9, 0.242, 0.95),
        5: (80.9, 0.182, 0.97),
        15: (79.0, 0.147, 0.95),
        25: (77.8, 0.113, 0.95),
        35: (76.4, 0.085, 1.00),
    },
    "cut": {
        5: (88.6, 0.421, 0.81),
        15: (81.0, 0.175, 0.82),
        25: (78.2, 0.123, 0.92),
        35: (76.8, 0.096, 0.94),
    },
}


def _figure(value: object) -> str:
    """Three significant digits, or a whole number."""
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else str(value)
    return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def _shown(table: pd.DataFrame, **headings: str) -> pd.DataFrame:
    """The named columns. An empty heading keeps the name."""
    cells = table[list(headings)].astype(object).map(_figure)
    return cells.rename(columns={name: text or name for name, text in headings.items()})


def _with_error(table: pd.DataFrame, name: str, digits: int, error: str = "mcse") -> list[str]:
    pairs = zip(table[name], table[f"{name}_{error}"], strict=True)
    return [f"{value:,.{digits}f} ± {spread:.{digits}f}" for value, spread in pairs]


def _or_bound(table: pd.DataFrame, name: str, bound: str, sign: str) -> pd.Series:
    bounds = table.reindex(columns=[f"{name}_{bound}"]).iloc[:, 0]
    return table[name].map(_figure).where(table[name].notna(), sign + bounds.map(_figure))


def peers(traps: int) -> pd.DataFrame:
    table = recorded("peers").query(f"traps == {traps}")
    table = table.assign(
        speed=_or_bound(table, "ess_per_cpu_second", "below", "under "),
        wait=_or_bound(table, "seconds_to_400", "above", "over "),
        errors_apart=table["errors_apart"].round(1),
    )
    return _shown(
        table,
        model="",
        program="",
        speed="ESS per CPU second",
        wait="seconds to an ESS of 400",
        peak_gb="peak GB",
        errors_apart="difference from jscr, in MCSE",
    )


def race() -> pd.DataFrame:
    return _shown(
        recorded("race"),
        survey="",
        jscr_ess_per_cpu_second="jscr",
        textbook_ess_per_cpu_second="textbook C",
        ratio="",
    )


def starts() -> pd.DataFrame:
    return _shown(
        recorded("starts"),
        command="",
        median_seconds="median seconds",
        least_seconds="minimum",
        most_seconds="maximum",
        peak_gb="peak GB",
    )


def examples() -> pd.DataFrame:
    return _shown(
        recorded("examples"),
        example="",
        algorithm="sampler",
        ess="ESS",
        seconds="",
        peak_gb="peak GB",
    )


def rates() -> pd.DataFrame:
    return _shown(
        recorded("rates"),
        animals="",
        traps="",
        bare_exponentials="bare exponentials",
        numpy="NumPy",
        jscr="",
        jscr_with_windows="jscr with windows",
    )


def sweeps(name: str) -> pd.DataFrame:
    return _shown(
        recorded(name),
        traps="",
        true_N="true N",
        M="",
        ms_per_sweep="ms per sweep",
        peak_gb="peak GB",
    )


def pixels() -> pd.DataFrame:
    return _shown(
        recorded("pixels"),
        pixels="",
        ms_per_sweep="ms per sweep",
        fit_seconds="seconds to an ESS of 400",
        fit_peak_gb="peak GB",
    )


def sessions() -> pd.DataFrame:
    return _shown(
        recorded("sessions"),
        marks="",
        algorithm="",
        buffer="",
        sessions="",
        compile_seconds="seconds compiling",
        ms_per_sweep="ms per sweep",
        peak_gb="peak GB",
        arrays_mb="the chains' MB",
    )


def algorithms() -> pd.DataFrame:
    return _shown(
        recorded("algorithms"),
        traps="",
        algorithm="",
        ess_per_cpu_second="ESS per CPU second",
        sweeps_per_ess="sweeps per ESS",
    )


def fits() -> pd.DataFrame:
    table = recorded("fits")
    digits = {"N": 0, "sigma": 2, "lam0": 3}
    table = table.assign(**{name: _with_error(table, name, n, "sd") for name, n in digits.items()})
    return _shown(
        table,
        traps="",
        true_N="true N",
        precision="",
        ess="ESS",
        seconds="",
        sweeps_per_ess="sweeps per ESS",
        peak_gb="peak GB",
        N="",
        sigma="",
        lam0="",
    )


def studies() -> pd.DataFrame:
    table = recorded("studies")
    means = pd.Series(_with_error(table, "N", 2)).where(table["N"].notna(), "")
    return _shown(
        table.assign(N=means),
        path="mode",
        replicates="",
        cpu_seconds_each="CPU seconds per replicate",
        seconds="",
        peak_gb="peak GB",
        compilations="",
        N="mean N",
    )


def importing() -> pd.DataFrame:
    return _shown(
        recorded("importing"), format="", records="", cpu_seconds="CPU seconds", peak_mb="peak MB"
    )


def many_fits() -> pd.DataFrame:
    table = recorded("many-fits")
    parts = table.groupby(pd.cut(table["fit"], range(0, len(table) + 20, 20)), observed=True)
    peaks = parts[["mappings", "resident_mb"]].max()
    peaks["fits"] = [f"{part.left + 1} to {part.right}" for part in peaks.index]
    return _shown(peaks, fits="", mappings="peak memory mappings", resident_mb="peak resident MB")


def against_the_book(name: str) -> pd.DataFrame:
    table = recorded(f"study-{name}")
    columns: dict = {"m": table["truth.m"]}
    figures = ("mean", "mean N", 1), ("rrmse_mode", "RMSE of the mode", 3), ("coverage", "", 2)
    for at, (column, heading, digits) in enumerate(figures):
        columns[heading or column] = _with_error(table, column, digits)
        columns["book" + " " * at] = [f"{_BOOK[name][m][at]:.{digits}f}" for m in columns["m"]]
    return pd.DataFrame(columns | {"flagged": table["flagged"]}).rename(columns=str.strip)


def marking() -> pd.DataFrame:
    table = recorded("study-marking")
    return pd.DataFrame(
        {
            "fitted as": table["fit.model.marking"],
            "buffer": table["fit.space.buffer"],
            "true D": table["truth"].map(_figure),
            "mean D": _with_error(table, "mean", 1),
            "coverage": _with_error(table, "coverage", 2),
            "flagged": table["flagged"],
        }
    )


def bursts() -> pd.DataFrame:
    table = recorded("study-bursts")
    return pd.DataFrame(
        {
            "fitted as": table["fit.model.observation"],
            "true N": table["truth"].map(_figure),
            "bias of the mean": _with_error(table, "bias_mean", 1),
            "width": _with_error(table, "width", 1),
            "coverage": _with_error(table, "coverage", 3),
            "flagged": table["flagged"],
        }
    )


def accelerators() -> pd.DataFrame:
    fits = "counts", "large", "unknown-marks", "bernoulli", "sessions", "capture-recapture"
    studies = "counts", "studies/marks", "studies/design"
    chosen = [*(("fit", x) for x in (*fits, "plots/distance")), *(("study", x) for x in studies)]
    table = recorded("accelerators", "cuda").query("devices == 1").set_index(["kind", "config"])
    columns = {"kind": "a", "config": "of", "algorithm": "sampler", "launches": ""}
    return _shown(table.loc[chosen].reset_index(), **columns, waits="waits within it", mb="MB")


def _share(has: pd.Series) -> str:
    return f"{has.mean():.0%}" if len(has) else ""


def _by_level(rows: pd.DataFrame) -> dict[str, str]:
    levels = "sound", "conditional", "caution", "unreliable", "uninformative"
    return {level: _share(rows["verdict"] == level) for level in levels}


def healthy_verdicts() -> pd.DataFrame:
    table = recorded("verdicts").query("kind == 'healthy'")
    groups = [*table.groupby("design", sort=False), ("all", table)]
    return pd.DataFrame({"healthy": x, "surveys": len(own), **_by_level(own)} for x, own in groups)


def broken_verdicts() -> pd.DataFrame:
    return pd.DataFrame(
        {
            "flaw": kind,
            "surveys": len(own),
            "median true shift": f"{own['true_shift'].median():.1f}",
            "median estimated shift": f"{own['shift'].median():.1f}"
            if own["shift"].count() > len(own) / 2
            else "",
            "a warning names the cause": _share(own["named"].astype(bool)),
            "called sound": _share(own["verdict"] == "sound"),
        }
        for kind, own in recorded("verdicts").query("kind != 'healthy'").groupby("kind", sort=False)
    )


def coverage_by_verdict() -> pd.DataFrame:
    table = recorded("verdicts")
    groups = ((level, table[table["verdict"] == level]) for level in _by_level(table))
    return pd.DataFrame(
        {
            "verdict, healthy or not": x,
            "surveys": len(own),
            "the 95% interval holds D": f"{own['covered'].mean():.1%}",
        }
        for x, own in groups
    )


TABLES: dict[str, Callable[[], pd.DataFrame]] = {
    **{f.__name__: f for f in (race, starts, examples, rates, pixels, sessions, algorithms, fits)},
    **{f.__name__: f for f in (studies, importing, marking, bursts, accelerators)},
    **{f"peers-{traps}": partial(peers, traps) for traps in (16, 100)},
    **{name: partial(sweeps, name) for name in ("sweeps", "slots")},
    **{name: partial(against_the_book, name) for name in _BOOK},
    "many-fits": many_fits,
    "verdicts-healthy": healthy_verdicts,
    "verdicts-broken": broken_verdicts,
    "verdicts-coverage": coverage_by_verdict,
}
