"""The Typer application: its commands, each a thin call of the Python API, and their errors."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import jscr
from jscr.api import fitting
from jscr.api.preparing import import_survey
from jscr.cli import printing
from jscr.cli.printing import say
from jscr.faults import InputError, refusal, writing_to
from jscr.streams import tolerant_output

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config file.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Change one key of the config. VALUE is TOML, or a bare string. May be repeated.",
    ),
]
BAD_INPUT = 2
TARGET_MISSED = 3
DISAGREES = 4
INTERRUPTED = 130
_ANOTHER_FOLDER = "Choose another with --out."
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on from the checkpoint in DIR, if there is one.")
]
Fits = Annotated[list[Path], typer.Argument(metavar="DIR...", help="The folders of the fits.")]
Source = Annotated[
    Path | None,
    typer.Option("--from", metavar="FILE", help="A local copy of the original, for use offline."),
]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print the totals, the columns and the notes as one object.")
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"jscr {jscr.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Spatial capture-recapture, for marked and unmarked animals.

    Exit status: 0 done, 2 bad input, 3 results written but the chains did not reach the target.
    """


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Turn bad input or an interrupt into a message and an exit status, with no traceback."""
    try:
        yield
    except InputError as error:
        say(str(error), stderr=True)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        say("Interrupted before the results were written.", stderr=True)
        raise typer.Exit(INTERRUPTED) from None


def require_saved(error: InputError | None) -> None:
    """Exit with an error if the results were not saved. The cause has already been logged."""
    if error:
        say("\nThe figures above are not saved: the results could not be written.", stderr=True)
        raise typer.Exit(BAD_INPUT)


def hide_accelerators() -> None:
    """JAX would otherwise open each GPU as it starts, which takes some of their memory."""
    if "jax" not in sys.modules:
        os.environ["JAX_PLATFORMS"] = "cpu"


def hide_unused_accelerators(config: Path, settings: list[str] | None) -> None:
    from jscr.config import load_config

    # A pipe can be read only once. Faults are left for the command to report.
    with suppress(InputError, OSError):
        if config.is_file() and load_config(config, settings or ()).sampler.device == "cpu":
            hide_accelerators()


class Method(StrEnum):
    MCMC = "mcmc"
    ML = "ml"


@app.command()
def fit(
    config: ConfigFile,
    out: Out,
    settings: Settings = None,
    resume: Resume = False,
    method: Annotated[Method, typer.Option(help="ml is maximum likelihood.")] = Method.MCMC,
) -> None:
    """Fit a model, and write its summary, draws, map and report."""
    hide_unused_accelerators(config, settings)
    with tolerant_output():
        (_maximize if method is Method.ML else _sample)(config, out, settings, resume)


@app.command()
def compare(fits: Fits) -> None:
    """Rank fits of the same data: by PSIS-LOO, or those by maximum likelihood by AICc."""
    with exit_on_error():
        comparison = fitting.compare(fits)
    printing.print_comparison(comparison)


@app.command()
def predict(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="The folder of a fit.")],
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A row for each prediction.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The CSV file to write.")],
) -> None:
    """Predict expected density and detection, with intervals, at given covariates."""
    hide_accelerators()
    with exit_on_error():
        predicted = fitting.write_predictions(fit, table, out)
    names = ", ".join(dict.fromkeys(predicted["parameter"]))
    say(f"Wrote {out}, with {names} for each row of {table}.")


@app.command()
def sensitivity(
    config: ConfigFile, out: Out, settings: Settings = None, resume: Resume = False
) -> None:
    """Fit again with a larger M, a wider buffer and other priors, and tabulate D."""
    hide_unused_accelerators(config, settings)
    with tolerant_output():
        with exit_on_error():
            result = jscr.sensitivity(
                config, out, settings=settings or (), progress=True, resume=resume
            )
        printing.print_refits(result)
        require_saved(result.save_error)
        say(f"\nThe results are in {out}. Open {out / 'report.html'} for the plot.")
    if not result.converged:
        raise typer.Exit(TARGET_MISSED)


@app.command()
def check(config: ConfigFile, settings: Settings = None, as_json: AsJson = False) -> None:
    """Read and check a config and its tables, without sampling."""
    with exit_on_error():
        if as_json:
            say(json.dumps(jscr.check(config, settings=settings or (), as_dict=True), indent=2))
        else:
            say(jscr.check(config, settings=settings or ()))


@app.command()
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Such as parula.")],
    out: Out,
    source: Source = None,
) -> None:
    """Write an example's data and config."""
    with exit_on_error(), writing_to(out, _ANOTHER_FOLDER):
        config = jscr.example(name, out, source=source)
    if config.is_file():
        printing.suggest_fit(config)
    else:
        say(f"Wrote field files to {out}. The tutorial shows how to import them.")


@app.command()
def simulate(config: ConfigFile, out: Out, settings: Settings = None) -> None:
    """Write one simulated survey, with a config that fits it."""
    hide_unused_accelerators(config, settings)
    with exit_on_error():
        survey = jscr.simulate(config, settings=settings or ())
        with writing_to(out, _ANOTHER_FOLDER):
            survey.save(out)
    say("True values: " + ", ".join(f"{name} = {value:g}" for name, value in survey.truth.items()))
    printing.suggest_fit(out / "config.toml")


@app.command()
def study(
    config: ConfigFile, out: Out, settings: Settings = None, scheduler: Scheduler = None
) -> None:
    """Simulate and fit many replicates. Run it again to go on where it stopped."""
    hide_unused_accelerators(config, settings)
    with tolerant_output():
        with exit_on_error():
            result = jscr.study(
                config, out, settings=settings or (), scheduler=scheduler, progress=True
            )
        printing.print_study(result)
        require_saved(result.save_error)
        say(f"\nThe results are in {out}. Open {out / 'report.html'} for the plots.")
    if result.finished < result.planned:
        raise typer.Exit(TARGET_MISSED)


class Device(StrEnum):
    AUTO = "auto"
    CPU = "cpu"
    GPU = "gpu"
    TPU = "tpu"


@app.command()
def selftest(
    device: Annotated[Device, typer.Option(help="auto is an accelerator, if any.")] = Device.AUTO,
    vectorize: Annotated[
        bool, typer.Option("--vectorize", help="Take the accelerator's path on a CPU.")
    ] = False,
) -> None:
    """Fit tiny models with known posteriors under each sampler. Exit status 4: one disagrees."""
    if device is Device.CPU:
        hide_accelerators()
    from jscr.selftest import placement_on, run_cases

    with tolerant_output(), exit_on_error():
        placement = placement_on(device.value, vectorize)
        agrees = printing.print_selftest(placement, run_cases(placement))
    if not agrees:
        raise typer.Exit(DISAGREES)


def _option(metavar: str, help: str) -> Any:
    return typer.Option(None, metavar=metavar, help=help, show_default=False)


def _repeatable(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{help} Repeatable.", show_default=False)


def _of_each(metavar: str, help: str) -> Any:
    each = f"For each of secr's sessions, repeat it as SESSION={metavar}."
    return typer.Option(metavar=metavar, help=f"{help} {each}", show_default=False)


def _switch(name: str, help: str) -> Any:
    return typer.Option(None, name, help=help)


@app.command("import")
def import_(
    context: typer.Context,
    format: Annotated[
        str,
        typer.Argument(metavar="FORMAT", help="camtrap-dp, camtrapr, wildlife-insights or secr."),
    ],
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE", help="The package, record table, capture file, R file or folder."
        ),
    ],
    out: Out,
    column: Annotated[
        list[str] | None,
        _repeatable("ROLE=HEADING", 'What a column is, such as count="Group size", or count=none.'),
    ] = None,
    session: str | None = _option("LABEL", "The one session or project to import. Default all."),
    species: str | None = _option("NAME", "Cameras: which species, where there are several."),
    occasion_days: float | None = _option("DAYS", "Cameras: an occasion's length. Default 1."),
    day_start: float | None = _option("HOUR", "Cameras: when days begin, such as 12. Default 0."),
    start: str | None = _option("YYYY-MM-DD", "Cameras: the first day to use."),
    end: str | None = _option("YYYY-MM-DD", "Cameras: the last day to use."),
    session_dates: Annotated[
        list[str] | None,
        _repeatable("NAME=FIRST/LAST", "Cameras: a session, such as dry=2024-06-01/2024-08-31."),
    ] = None,
    session_by: str | None = _option(
        "year|season", "Cameras: a session for each calendar year, or each season of work."
    ),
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
    exclude: Annotated[
        list[str] | None, _repeatable("NAME", "Cameras: a station or deployment to leave out.")
    ] = None,
    pair_metres: float | None = _option("METRES", "Cameras: those this close are one trap."),
    keep_unclassified: bool | None = _switch(
        "--keep-unclassified", "camtrap-dp, wildlife-insights: keep unclassified deployments."
    ),
    ignore_problems: bool | None = _switch(
        "--ignore-problems", "camtrapr, wildlife-insights: take no account of cameras' failures."
    ),
    keep_duplicates: bool | None = _switch(
        "--keep-duplicates", "Cameras: count repeated rows, and both cameras of a pair."
    ),
    traps: Annotated[
        list[str] | None, _of_each("FILE", "camtrapr, secr: the stations, or the trap file.")
    ] = None,
    sheet: str | None = _option("NAME", "camtrapr, secr: the sheet of records or captures."),
    object: str | None = _option("NAME", "camtrapr, secr: R's capthist, or table of records."),
    traps_sheet: Annotated[
        list[str] | None, _of_each("NAME", "camtrapr, secr: the traps' sheet, or R's object.")
    ] = None,
    crs: str | None = _option("CODE", "camtrapr, secr: the traps' system, such as EPSG:32650."),
    units: str | None = _option("m|km", "camtrapr, secr: the coordinates' unit. Default m."),
    unmarked: Annotated[
        list[str] | None, _of_each("FILE", "secr: sightings of unmarked animals (Tu).")
    ] = None,
    unidentified: Annotated[
        list[str] | None, _of_each("FILE", "secr: sightings of unread marks (Tm).")
    ] = None,
    mask: Annotated[
        list[str] | None, _of_each("FILE", "secr: a habitat mask, for the state space.")
    ] = None,
    mask_object: Annotated[
        list[str] | None, _of_each("NAME", "secr: the mask's name in that R file, or in SOURCE.")
    ] = None,
    detector: str | None = _option(
        "TYPE", "secr: proximity, count, multi, single, capped, polygon or polygonX."
    ),
    usage: str | None = _option("binary|effort|none", "secr: what follows x and y in a trap file."),
    occasions: Annotated[
        list[str] | None, _of_each("N", "secr: the number of occasions, if no file shows it.")
    ] = None,
    markocc: Annotated[
        list[str] | None, _of_each("1,0,0", "secr: 1 for each marking occasion, 0 for sighting.")
    ] = None,
    marking_occasions: Annotated[
        list[str] | None, _of_each("N", "secr: the first N occasions were for marking.")
    ] = None,
    distant_traps: Annotated[
        list[str] | None, _repeatable("NAME", "A trap that really lies far from the rest.")
    ] = None,
    encoding: str | None = _option("NAME", "The code page of files that are not Unicode."),
    decimal: str | None = _option(".|,", "The decimal mark, where a file is ambiguous."),
) -> None:
    """Turn a camera-trap export or secr's data into tables and a config."""
    arguments = ("format", "source", "out", "column")
    given = {name: value for name, value in context.params.items() if value not in ((), [])}
    options = {name: value for name, value in given.items() if name not in arguments}
    # Only secr has a use for several of these.
    options |= {
        key: options[key][0] for key in ("traps", "traps_sheet") if len(options.get(key) or ()) == 1
    }
    with exit_on_error(), writing_to(out, _ANOTHER_FOLDER):
        imported = import_survey(format, source, out, columns=_columns(column or []), **options)
    say(f"{imported.account}\n")
    printing.suggest_fit(imported.config)


def _maximize(config: Path, out: Path, settings: Settings, resume: bool) -> None:
    with exit_on_error():
        result = fitting.fit(
            config, method="ml", settings=settings or (), progress=True, out=out, resume=resume
        )
    printing.print_summary(result.summary(), result.config)
    say(f"The log-likelihood is {result.log_likelihood:,.2f}, and AIC {result.aic:,.2f}.")
    printing.print_conclusions(result)
    _recall_notes(result.notes)
    require_saved(result.save_error)
    say(f"The results are in {out}.")
    if not result.converged:
        raise typer.Exit(TARGET_MISSED)


def _recall_notes(notes: tuple[str, ...]) -> None:
    if notes:
        count = "is 1 note" if len(notes) == 1 else f"are {len(notes)} notes"
        say(f'There {count} on the input: see "To check" above, or the report.', style="yellow")


def _sample(config: Path, out: Path, settings: Settings, resume: bool) -> None:
    try:
        with exit_on_error():
            folder = Path(os.path.expanduser(out))
            result = fitting.fit_by_mcmc(
                config, settings or (), True, folder, resume, printing.print_summary
            )
    except fitting.Terminated as stop:
        written = f" What was drawn is in {out}." * stop.results_written
        say(f"Stopped by {stop.by.name}.{written}", stderr=True)
        _suggest_resuming(out)
        raise typer.Exit(TARGET_MISSED if stop.results_written else int(stop.code or 0)) from None
    except typer.Exit as stop:
        if stop.exit_code == INTERRUPTED:
            _suggest_resuming(out)
        raise
    printing.print_conclusions(result)
    _recall_notes(result.notes)
    require_saved(result.save_error)
    say(f"The results are in {out}. Open {out / 'report.html'} for the maps and checks.")
    if result.ending not in ("converged", "fixed"):
        say("The results were written, but the chains did not reach the target.", stderr=True)
        _suggest_resuming(out)
        raise typer.Exit(TARGET_MISSED)


def _suggest_resuming(out: Path) -> None:
    from jscr.mcmc.checkpoint import CHECKPOINT

    if os.path.exists(os.path.expanduser(out / CHECKPOINT)):
        say("To go on from where it stopped, repeat the command with --resume.", stderr=True)


def _columns(pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        role, sign, heading = (part.strip() for part in pair.partition("="))
        if not sign or role in columns:
            problem = f"The {role} is given twice." if sign else f"Found {pair!r}."
            remedy = 'Give a role one heading, as in --column count="Group size".'
            raise refusal("--column", problem, remedy)
        columns[role] = heading
    return columns
