"""secr's capthists and masks, laid out as its help describes them, and saved by R."""

import pandas as pd
import pytest
from typer.testing import CliRunner

from jscr.cli.application import app
from jscr.mcmc.identity import identity
from jscr.surveys import load_problem
from tests.support.camera_files import FORMATS, Import, needs_formats, refusal_of, write
from tests.support.r import needs_r, run_r

GRID = "# Detector x y Usage / cover\nA 0 0 1 1 0.5 /2.5\nB 50 0 1 0 1 /1\nC 100 0 10 1 1 /4\n"
PLAIN = "A 0 0\nB 50 0\nC 100 0\n"
SQUARES = "".join(
    f"{name} {left + x} {y}\n"
    for name, left in (("west", 0), ("east", 200))
    for x, y in ((0, 0), (100, 0), (100, 100), (0, 100), (0, 0))
)
SEXED = "# Session ID Occasion Detector sex\n"
TEXTS = {
    "one": SEXED + "s 01 1 A F\ns 01 2 C F\ns b 1 B NA\ns b -3 C NA\ns 1 3 A M\n",
    "later": SEXED + "t 01 1 B F\nt c 2 C M\n",
    "repeats": "s a 1 A\ns a 1 A\ns a 1 B\ns b 3 C\n",
    "search": "s a 1 210 20\ns a 1 230 40\ns b 1 10 90\ns a 2 30 50\ns b 2 290 5\n",
    "marked": "s a 1 A\ns b 1 B\ns a 2 B\ns a 3 B\n",
}
MASK = "x y height\n" + "".join(
    f"{x} {y} {x + y / 2}\n" for y in range(-75, 76, 25) for x in range(-75, 176, 25)
)
SCRIPT = r"""
detectors <- function(type, ...) {
  places <- data.frame(x = c(0, 50, 100), y = 0, row.names = c("A", "B", "C"))
  structure(places, class = c("traps", "data.frame"), detector = type, ...)
}
rows_of <- function(name) read.table(paste0(name, ".txt"), colClasses = c(V2 = "character"))
capthist <- function(rows, traps, occasions = 3, at = match(rows$V4, rownames(traps)), ...) {
  animals <- rev(unique(rows$V2))
  counts <- array(0, c(length(animals), occasions, max(at, 2, nlevels(attr(traps, "polyID")))))
  if (is.null(attr(traps, "polyID"))) counts <- array(0, c(dim(counts)[1:2], nrow(traps)))
  dimnames(counts) <- list(animals, seq_len(occasions), NULL)
  for (n in seq_len(nrow(rows))) {
    cell <- cbind(match(rows$V2[n], animals), abs(rows$V3[n]), at[n])
    counts[cell] <- counts[cell] + sign(rows$V3[n])
  }
  about <- data.frame()
  if (is.character(rows$V5)) about <- data.frame(sex = factor(rows$V5[match(animals, rows$V2)]))
  structure(counts, class = "capthist", traps = traps, covariates = about, session = "s", ...)
}
sessions <- function(kind, ...) structure(list(...), class = c(kind, "list"))
keep <- function(...) {
  objects <- list(...)
  for (name in names(objects)) saveRDS(objects[[name]], paste0(name, ".rds"))
}

usage <- rbind(c(1, 1, 0.5), c(1, 0, 1), c(10, 1, 1))
grid <- detectors("multi", usage = usage, covariates = data.frame(cover = c(2.5, 1, 4)))
one <- capthist(rows_of("one"), grid)
later <- capthist(rows_of("later"), structure(grid, usage = NULL), 4)
both <- sessions("capthist", s = one, t = later)
points <- read.table("points.txt", header = TRUE)
mask <- structure(
  points[1:2], class = c("mask", "data.frame"), spacing = 25, area = 0.0625, covariates = points[3]
)
half <- structure(points[1:44, 1:2], class = class(mask), covariates = head(points[3], 44))
masks <- sessions("mask", t = half, s = mask)
fit <- structure(list(call = quote(secr.fit(one)), capthist = one, mask = mask), class = "secr")
save(one, both, mask, masks, fit, file = "work.RData")
keep(one = one, both = both, mask = mask, masks = masks, unnamed = unname(masks), fit = fit)
captures <- rows_of("one")
save(captures, grid, file = "parts.RData")
keep(grid = grid, rows = rows_of("one"), three = sessions("mask", mask, mask, half))

held <- apply(unclass(one), 1:2, function(at) sum(sign(at) * seq_along(at)))
shared <- c("class", "traps", "covariates")
attributes(held)[shared] <- attributes(one)[shared]
keep(old = held, empty = sessions("capthist", s = one, t = capthist(rows_of("one")[0, ], grid)))
for (type in c("count", "proximity")) {
  saveRDS(capthist(rows_of("repeats"), detectors(type)), paste0(type, ".rds"))
}

corners <- read.table("squares.txt")
polygons <- structure(
  data.frame(x = corners$V2, y = corners$V3), class = c("traps", "data.frame"),
  detector = "polygon", polyID = factor(corners$V1, c("west", "east"))
)
finds <- rows_of("search")
at <- 1 + (finds$V4 > 150)
places <- finds[order(at, finds$V3, match(finds$V2, rev(unique(finds$V2)))), 4:5]
search <- capthist(finds, polygons, 2, at, detectedXY = setNames(places, c("x", "y")))
keep(search = search, shuffled = structure(search, detectedXY = places[5:1, ]))

sighting <- detectors(c("multi", "count", "count"), markocc = c(1, 0, 0))
Tu <- cbind(0, c(3, 0, 1), c(2, 2, 0))
marked <- capthist(rows_of("marked"), sighting, Tu = Tu, Tm = cbind(0, c(0, 1, 0), 0))
keep(marked = marked, total = structure(marked, Tu = 8), no_tu = structure(marked, Tu = NULL))

with_traps <- function(object, ...) {
  structure(object, traps = structure(attr(object, "traps"), ...))
}
twins <- missing <- unseen <- one
rownames(twins)[2] <- rownames(twins)[1]
missing[1] <- NA
unseen["b", , ] <- 0
keep(
  twins = twins, missing = missing, unseen = unseen, no_traps = structure(one, traps = NULL),
  transect = with_traps(one, detector = "transect"),
  mixed = with_traps(one, detector = c("multi", "count", "multi")),
  telemetry = with_traps(one, detector = c("multi", "multi", "telemetry")),
  unread = with_traps(marked, markocc = c(1, 0, -1)),
  flat = with_traps(held, detector = "proximity"),
  short = with_traps(one, usage = usage[, 1:2]),
  varying = with_traps(one, timevaryingcov = list(rain = c(1, 1, 1))),
  few = structure(one, covariates = data.frame(sex = "F")),
  linear = structure(mask, class = c("linearmask", class(mask)))
)
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secr")
    write(folder, **{f"{name}_txt": text for name, text in TEXTS.items()})
    write(folder, grid_txt=GRID, plain_txt=PLAIN, squares_txt=SQUARES, points_txt=MASK)
    write(folder, half_txt="".join(MASK.splitlines(keepends=True)[:45]))
    write(folder, both_txt=TEXTS["one"] + TEXTS["later"], rows_txt=TEXTS["one"].removeprefix(SEXED))
    write(folder, later_grid_txt="# Detector x y / cover\nA 0 0 /2.5\nB 50 0 /1\nC 100 0 /4\n")
    write(folder, Tu_txt="s 0 3 2\ns 0 0 2\ns 0 1 0\n", Tm_txt="s 0 0 0\ns 0 1 0\ns 0 0 0\n")
    run_r(SCRIPT, folder)
    return folder


@pytest.fixture
def secr(files, tmp_path, monkeypatch):
    monkeypatch.chdir(files)
    return lambda source, run=Import, **options: run(tmp_path, "secr", files / source, **options)


def assert_same_fit(saved, text):
    """A fit's identity holds all that decides its draws, but not the covariates that it ignores."""
    assert identity(saved.problem) == identity(text.problem)
    assert saved.config == text.config
    for path in text.out.glob("*.csv"):
        ours, theirs = (x.table(path.stem).astype(str) for x in (saved, text))
        assert sorted(ours.fillna("").to_numpy().tolist()) == sorted(
            theirs.fillna("").to_numpy().tolist()
        )
        assert list(ours) == list(theirs)


@needs_r
@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("one.rds", {"mask": "mask.rds"}),
        ("one.rds", {"mask": "points.txt"}),
        ("old.rds", {"mask": "work.RData", "mask_object": "mask"}),
        ("work.RData", {"object": "one", "mask_object": "mask"}),
        ("work.RData", {"object": "fit$capthist", "mask_object": "fit$mask"}),
        ("fit.rds", {"mask": "fit.rds"}),
        ("both.rds", {"session": "s", "mask": "masks.rds"}),
        ("one.txt", {"traps": "grid.rds", "detector": "multi", "mask": "mask.rds"}),
    ],
)
def test_one_session_is_as_from_text(secr, source, options):
    saved = secr(source, **options)
    assert_same_fit(saved, secr("one.txt", traps="grid.txt", detector="multi", mask="points.txt"))
    assert saved.table("encounters")["died"].sum() == 1
    assert saved.effort == {"A": [1, 1, 0.5], "B": [1, 0, 1], "C": [10, 1, 1]}


@needs_r
def test_captures_may_be_a_data_frame(secr):
    options = {"traps": "grid.txt", "detector": "multi"}
    text = secr("rows.txt", **options)
    assert_same_fit(secr("rows.rds", **options), text)
    assert_same_fit(secr("parts.RData", detector="multi"), text)


@needs_r
@pytest.mark.parametrize(
    ("mask", "as_text", "said"),
    [
        ("mask.rds", "points.txt", "A mask of 77 points, 25 apart"),
        ("masks.rds", ["points.txt", "half.txt"], "matched to the sessions by name"),
        ("unnamed.rds", ["half.txt", "points.txt"], "are for s, t, in order"),
    ],
)
def test_several_sessions_are_as_from_text(secr, mask, as_text, said):
    options = {"traps": ["grid.txt", "later_grid.txt"], "occasions": [3, 4], "detector": "multi"}
    saved = secr("both.rds", mask=mask)
    assert_same_fit(saved, secr("both.txt", mask=as_text, **options))
    assert said in saved.account


@needs_r
@pytest.mark.parametrize(
    ("source", "text", "options"),
    [
        ("count", "repeats", {"traps": "plain.txt", "detector": "count"}),
        ("proximity", "repeats", {"traps": "plain.txt", "detector": "proximity"}),
        ("search", "search", {"traps": "squares.txt", "detector": "polygon"}),
        (
            "marked",
            "marked",
            {"traps": "plain.txt", "unmarked": "Tu.txt", "unidentified": "Tm.txt"},
        ),
    ],
)
def test_each_type_of_detector_is_as_from_text(secr, source, text, options):
    assert_same_fit(secr(f"{source}.rds"), secr(f"{text}.txt", **options))


@needs_r
def test_what_is_not_imported_is_said(secr):
    assert "2 masks: not given with --mask-object" in secr("work.RData", object="one").left_out
    assert "1 animal: never detected (b)" in secr("unseen.rds").left_out
    assert "rain cannot be in a formula" in secr("varying.rds").to_check
    assert "taken for proximity, and not multi" in secr("one.rds", detector="proximity").to_check
    assert secr("empty.rds").session_totals == [("s", 5, 16.5), ("t", 0, 16.5)]


@needs_r
@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("work.RData", {}, "any of one, both. Choose one, as in --object one"),
        ("work.RData", {"object": "bith"}, "Did you mean both?"),
        ("work.RData", {"object": "one", "mask": "work.RData"}, "as in --mask-object mask"),
        ("one.rds", {"object": "one"}, "just one, with no name"),
        ("one.rds", {"mask_object": "mask"}, "holds no mask, but one capthist"),
        ("one.rds", {"traps": "grid.txt"}, "--traps: It is for secr's text files"),
        ("one.rds", {"detector": "polygon"}, "Points cannot stand for polygons"),
        ("one.rds", {"mask": "linear.rds"}, "linear mask"),
        ("both.rds", {"mask": "three.rds"}, "3 masks, for the sessions s, t"),
        ("both.rds", {"session": "u"}, "Give --session one of: s, t"),
        ("mask.rds", {}, "holds no capthist, but one mask"),
        ("twins.rds", {}, "a name of its own, unlike '1'"),
        ("missing.rds", {}, "entries are missing"),
        ("flat.rds", {}, "It is 3 x 3, and not animals x occasions x 3 detectors"),
        ("no_traps.rds", {}, "has no traps"),
        ("transect.rds", {}, "no model for searches along a line"),
        ("mixed.rds", {}, "types multi, count"),
        ("telemetry.rds", {}, "before addTelemetry"),
        ("short.rds", {}, "usage is 3 x 2, for 3 detectors and 3 occasions"),
        ("few.rds", {}, "1 row of covariates for 3 animals"),
        ("shuffled.rds", {}, "4 lie outside their polygons"),
        ("total.rds", {}, "Tu is only a total"),
        ("no_tu.rds", {}, "addSightings"),
        ("unread.rds", {}, "On occasion 3"),
    ],
)
def test_what_cannot_be_fitted_is_refused(secr, source, options, words):
    assert words in secr(source, run=refusal_of, **options)


@needs_r
def test_a_capthist_given_as_a_table_is_sent_to_the_importer(files, folder):
    assert "jscr import secr" in folder.refusal(f"encounters = '{files / 'one.rds'}'")


@needs_formats
def test_the_ovenbirds_are_as_in_the_shared_tables(tmp_path):
    source, out = FORMATS / "secr" / "ovenbird.RData", tmp_path / "birds"
    words = ["import", "secr", source, "--object", "ovenCH", "--mask-object", "ovenmask"]
    assert CliRunner().invoke(app, list(map(str, [*words, "--out", out]))).exit_code == 0
    case = FORMATS.parent / "secr" / "ovenbird.toml"
    same = {"model.M": 300, "model.density": "~ 1", "priors.sigma": "Uniform(0, 1000)"}
    same |= {"sampler.seed": 1, "sampler.min_ess": 1000, "data.individuals": None}  # has the sexes
    ours = load_problem(out / "config.toml", same)
    assert identity(ours) == identity(load_problem(case))
    assert pd.read_csv(out / "individuals.csv")["Sex"].notna().sum() == 103
