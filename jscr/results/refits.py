"""D under each refit of a sensitivity analysis: its table, its plot and its files."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jscr.components.distributions import Z_975
from jscr.data.writing import table_text
from jscr.faults import InputError, listing
from jscr.results.folder import (
    FIGURES,
    RECORD,
    content_digest,
    listed_files,
    require_own,
    write_contents,
    writing_into,
)
from jscr.results.headline import ShownUnit, density_rows
from jscr.results.report import render
from jscr.results.result import Result
from jscr.results.shifts import MODERATE
from jscr.results.summary import readable

TABLE, PAGE, LISTING = "sensitivity.csv", "report.html", "sensitivity.json"
_ENDS = ["q2.5", "q50", "q97.5"]
_MAX_PANELS = 6


class Refit(NamedTuple):
    name: str  # of its folder
    change: str
    result: Result


class SensitivityResult:
    """One model, fitted as it was given and again with one thing changed at a time.

    `jscr.sensitivity` makes one.

    Attributes:
        fits: Each `Result` by its name. The first is "as-given".
        notes: The refits that could not be made, a sentence each.
        save_error: Why `sensitivity` could not write everything to `out`, or None.
    """

    def __init__(self, refits: Sequence[Refit], notes: Sequence[str]) -> None:
        self._refits, self.notes = refits, tuple(notes)
        self.fits = {refit.name: refit.result for refit in refits}
        self.save_error: InputError | None = next(
            filter(None, (refit.result.save_error for refit in refits)), None
        )

    def __repr__(self) -> str:
        return "\n".join([self.summary().to_string(), self.conclusion, *self.notes])

    @property
    def converged(self) -> bool:
        """Whether the chains of every fit ran to their end."""
        return all(fit.ending in ("converged", "fixed") for fit in self.fits.values())

    def summary(self) -> pd.DataFrame:
        """D in each refit and session, or on a stream N, with the fit's verdict.

        `shift` is how far the median moved, and `interval_shift` the most that it or an end of the
        95% interval did. Both are on the log scale, in posterior sds of the fit as it was given.
        """
        given, tables = _estimates(self._refits[0].result), []
        with np.errstate(all="ignore"):
            sds = np.log(given["q97.5"] / given["q2.5"]) / (2 * Z_975)
            sds = sds.where(np.isfinite(sds), given["sd"] / given["mean"])
            for name, change, result in self._refits:
                own = _estimates(result)
                moves = np.log(own[_ENDS] / given[_ENDS]).replace([np.inf, -np.inf], np.nan)
                moves = moves.div(sds, axis=0).fillna(0)
                table = own.assign(shift=moves["q50"], interval_shift=moves.abs().max(axis=1))
                table = table.assign(verdict=result.verdict.level).reset_index()
                tables.append(
                    pd.concat(
                        [pd.DataFrame({"refit": name, "change": change}, table.index), table],
                        axis=1,
                    )
                )
        return pd.concat(tables, ignore_index=True)

    @property
    def conclusion(self) -> str:
        """Which changes matter, in a sentence."""
        table = self.summary()
        name, moved = table["parameter"].iloc[0][0], table[table["interval_shift"] >= MODERATE]
        if moved.empty:
            return f"No refit moves {name} or its interval by {MODERATE} sd or more."
        changes = listing(dict.fromkeys(moved["change"]), 10)
        return f"{name} or its interval moves by {MODERATE} sd or more with: {changes}."

    def readable(self) -> dict[str, dict[str, str]]:
        """The table as text, in `[output] density_unit`."""
        table, unit = self.summary(), ShownUnit.of(self._refits[0].result.config)
        is_by_session, name = table["parameter"].nunique() > 1, table["parameter"].iloc[0][0]
        return {
            row["change"] + f", {row['parameter']}" * is_by_session: {
                f"{name} {unit.words}" if name == "D" else name: readable(unit.factor * row["q50"]),
                "95% interval": " to ".join(readable(unit.factor * row[x]) for x in _ENDS[::2]),
                "shift, sd": f"{row['shift']:+.1f}",
                "of the interval": f"{row['interval_shift']:.1f}",
                "verdict": row["verdict"],
            }
            for row in table.to_dict("records")
        }


def _estimates(result: Result) -> pd.DataFrame:
    summary = result.summary()[["mean", "sd", *_ENDS]]
    densities = density_rows(summary)
    return densities if len(densities) else summary.loc[["N"]]


def require_room(folder: Path, format: str | None) -> None:
    """Refuse a folder where a file of the user's, or of a fit's, would be replaced."""
    with writing_into(folder):
        names = [TABLE, PAGE, LISTING, RECORD, _plot_name(format)]
        own = listed_files(folder, [folder / LISTING], names.__contains__)
        require_own(folder, names, own, "sensitivity analysis")


def write_refits(result: SensitivityResult, folder: Path) -> None:
    from jscr.results.report.figures import embedded, figure_files, forest_plot  # loads matplotlib

    config, table = result.fits["as-given"].config, result.summary()
    unit, panels = ShownUnit.of(config), {}
    for name, rows in list(table.groupby("parameter", sort=False))[:_MAX_PANELS]:
        label = f"{name} (animals{f' {unit.words}' * (name != 'N')})"
        panels[label] = unit.factor * rows.set_index("change")[_ENDS]
    figure = forest_plot(panels)
    page = render(
        "sensitivity.html",
        title=config.file.name if config.file else None,
        result=result,
        image=embedded(figure),
    )
    files = {TABLE: table_text(table).encode(), PAGE: page.encode()}
    files |= figure_files([("sensitivity", figure)], config.output.figures or "png")
    digests = {name: content_digest(content) for name, content in files.items()}
    record = {"files": [*files, LISTING], "sha256": digests, "notes": result.notes}
    require_room(folder, config.output.figures)
    with writing_into(folder):
        # Until the files are whole, the listing vouches for them by their names alone.
        (folder / LISTING).write_text(json.dumps({"files": record["files"]}), encoding="utf-8")
        write_contents(files | {LISTING: json.dumps(record, indent=2).encode()}, folder)


def _plot_name(format: str | None) -> str:
    return f"{FIGURES}/sensitivity.{format or 'png'}"
