"""The command that imports other programs' files."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jscr.api.importing import import_survey
from jscr.cli.application import Out, app
from jscr.cli.printing import say, suggest_fit
from jscr.cli.status import plain_failures, writing_to


def _option(metavar: str, help: str) -> Any:
    return typer.Option(None, metavar=metavar, help=help, show_default=False)


@app.command("import")
def import_(
    context: typer.Context,
    format: Annotated[str, typer.Argument(metavar="FORMAT", help="camtrap-dp, camtrapr or secr.")],
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE", help="The package, the record table, the capture file, or a folder."
        ),
    ],
    out: Out,
    species: str | None = _option("NAME", "Cameras: which species, where there are several."),
    occasion_days: float | None = _option("DAYS", "Cameras: an occasion's length. Default 1."),
    day_start: float | None = _option("HOUR", "Cameras: when days begin, such as 12. Default 0."),
    start: str | None = _option("YYYY-MM-DD", "Cameras: the first day to use."),
    end: str | None = _option("YYYY-MM-DD", "Cameras: the last day to use."),
    independence_minutes: float | None = _option(
        "MINUTES", "Cameras: the least time between records. Default 0."
    ),
    independence_from: str | None = _option(
        "kept|record", "Cameras: since the last kept record (default), or the last of any."
    ),
    count: str | None = _option("animals|events", "Cameras: what is counted. Default animals."),
    marks: str | None = _option(
        "none|all|known|unknown", "Cameras: the model, where only some records name an individual."
    ),
    timezone: str | None = _option("ZONE", "Cameras: such as Europe/Brussels or +01:00."),
    date_order: str | None = _option("dmy|mdy", "Cameras: how to read a date like 03/04/2024."),
    ignore_problems: bool | None = typer.Option(
        None, "--ignore-problems", help="camtrapr: take no account of the stations' problems."
    ),
    keep_duplicates: bool | None = typer.Option(
        None,
        "--keep-duplicates",
        help="camtrapr: count rows with the same station, time and animal.",
    ),
    traps: str | None = _option("FILE", "camtrapr, secr: the table of stations, or the trap file."),
    crs: str | None = _option("CODE", "camtrapr, secr: the traps' system, such as EPSG:32650."),
    units: str | None = _option("m|km", "camtrapr, secr: the coordinates' unit. Default m."),
    unmarked: str | None = _option("FILE", "secr: sightings of unmarked animals (Tu)."),
    unidentified: str | None = _option("FILE", "secr: sightings of unread marks (Tm)."),
    session: str | None = _option("LABEL", "secr: which session, where there are several."),
    marking_occasions: int | None = _option("N", "secr: the first N occasions were for marking."),
    encoding: str | None = _option("NAME", "The code page of files that are not Unicode."),
    decimal: str | None = _option(".|,", "The decimal mark, where a file leaves it in doubt."),
) -> None:
    """Turn a camera-trap export or secr's files into tables and a config."""
    options = {k: v for k, v in context.params.items() if k not in ("format", "source", "out")}
    with plain_failures(), writing_to(out):
        imported = import_survey(format, source, out, **options)
    say(f"{imported.account}\n")
    suggest_fit(imported.config)
