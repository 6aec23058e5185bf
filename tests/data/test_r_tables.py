"""Tables in files that R has saved."""

import gzip
import time

import pandas as pd
import pytest

import jscr
from jscr.data import read_table
from jscr.faults import InputError
from tests.support.camera_files import Import
from tests.support.r import needs_r, run_r

pytestmark = needs_r
SCRIPT = r"""
traps <- data.frame(trap = c("A", "B\u00e6r", "007"), x = c(0, 50.25, 100), y = 1:3 * 10L)
counts <- matrix(c(1, 0, 2, NA, 3, 0), 3, dimnames = list(traps$trap, c("o1", "o2")))
saveRDS(traps, "gzip.rds")
saveRDS(traps, "no-suffix", compress = FALSE)
saveRDS(traps, "xz.rds", compress = "xz")
saveRDS(traps, "ascii.rds", ascii = TRUE)
saveRDS(traps, "version2.rds", version = 2)
writeBin(serialize(traps, NULL, xdr = FALSE), "native.rds")
save(traps, file = "bzip2.rda", compress = "bzip2")
writeBin(serialize(traps, NULL, ascii = NA), "hexadecimal.rds")
saveRDS(list(counts = counts, traps = traps), "list.rds")
saveRDS(data.frame(traps[-1], row.names = traps$trap), "row-names.rds")
saveRDS(transform(traps, trap = iconv(trap, "UTF-8", "latin1")), "latin1.rds")
saveRDS(transform(traps, trap = factor(trap, rev(trap))), "factor.rds")
saveRDS(structure(traps, class = c("tbl_df", "tbl", "data.frame")), "tibble.rds")
saveRDS(traps[-1], "unnamed.rds")
saveRDS(transform(traps, trap = c("A", "B\xe6r", "007")), "unmarked.rds")

plain <- data.frame(trap = 1:3, x = 1:3, y = 3:1)
kinds <- within(plain, {
  text <- as.character(c(10L, NA, 30L))
  open <- c(TRUE, NA, FALSE)
  whole <- c(1L, NA, 3L)
  day <- as.Date(c("2024-03-01", NA, "1960-01-02"))
  seen <- as.POSIXct(c("2024-03-31 01:30:00", "2024-03-31 03:30:00", NA), tz = "Europe/Oslo")
  nights <- as.difftime(c(1.5, 2, 3), units = "days")
  clock <- structure(c(60, 3600, 86399), units = "secs", class = c("hms", "difftime"))
  scaled <- scale(c(1, 2, 3))
  sorted <- sort(c(3.5, 1, 2))
  tag <- readBin(writeBin(c(5L, 1L, 0L, NA, 7L, 0L), raw()), "double", 3)
  class(tag) <- "integer64"
})
kinds$parts <- strptime(c("2024-05-06 07:08:09", NA, "2024-12-31 23:00:00"), "%F %T", "UTC")
kinds$pair <- cbind(a = 1:3, b = 4:6)
kinds$geometry <- structure(list(1:2, 3:4, 5:6), class = c("sfc_POINT", "sfc"))
kinds$soil <- factor(c(10, 20, 40))
kinds$naive <- .POSIXct(c(0, 3600, 7200))
saveRDS(kinds, "kinds.rds")

grid <- structure(
  data.frame(x = c(0, 50), y = 0), class = c("traps", "data.frame"),
  usage = rbind(c(1, 0), c(0.5, 1)), covariates = data.frame(trail = c("on", "off"))
)
saveRDS(grid, "secr-traps.rds")

loop <- new.env()
loop$self <- loop
attr(loop, "self") <- loop
compiled <- compiler::cmpfun(function() file.create("ran"))
delayedAssign("promise", file.create("ran"))
call <- quote(file.create("ran"))
huge <- 1:2000000000
fit <- glm(dist ~ speed, poisson, cars)
others <- list(as.raw(1:3), 1i, sum, `if`, expression(a + b), asNamespace("stats"), "a? \\? b", "")
classed <- methods::setClass("Thing", representation(x = "numeric"))(x = 1)
pointer <- methods::new("externalptr")
for (n in 1:1500) assign(paste0("number", n), n)
names <- c("loop", "compiled", "promise", "call", "huge", "fit", "others", "classed", "pointer")
names <- c(names, paste0("number", 1:1500), "traps", "counts")
save(list = names, file = "work.RData", eval.promises = FALSE)
save(list = names, file = "ascii.RData", eval.promises = FALSE, ascii = TRUE)
old <- traps
new <- transform(traps, x = x + 1)
save(old, new, file = "two.RData")
save(call, huge, file = "none.RData")

stations <- data.frame(
  Station = c("S1", "S2"), utm_x = c(500000, 500400), utm_y = 6e6,
  Setup_date = as.Date("2024-05-01"), Retrieval_date = as.POSIXct("2024-05-04", tz = "UTC")
)
records <- data.frame(
  Station = c("S1", "S2"), Species = factor("Deer"),
  DateTimeOriginal = as.POSIXct(c("2024-05-02 00:30:00", "2024-05-03 23:30:00"), tz = "Asia/Tokyo")
)
dir.create("saved")
save(stations, records, file = "saved/cameras.RData")
dir.create("text")
write.csv(stations, "text/stations.csv")
write.csv(records, "text/records.csv")
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    run_r(SCRIPT, folder := tmp_path_factory.mktemp("r"))
    return folder


def traps_of(path, **options):
    return read_table(path, ["trap", "x", "y"], name="traps", **options)


def refusal_of(path, **options):
    with pytest.raises(InputError) as caught:
        traps_of(path, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    "name",
    [
        *("gzip.rds", "no-suffix", "xz.rds", "ascii.rds", "version2.rds", "native.rds"),
        *("bzip2.rda", "ascii.RData", "list.rds", "work.RData", "row-names.rds", "latin1.rds"),
        *("factor.rds", "tibble.rds", "hexadecimal.rds"),
    ],
)
def test_however_it_was_saved_it_is_the_same_table(files, name):
    table = traps_of(files / name)
    assert table["trap"].names.tolist() == ["A", "Bær", "007"]
    assert table.values("x").tolist() == [0, 50.25, 100]
    assert table.values("y").tolist() == [10, 20, 30]
    assert table.rows.tolist() == [1, 2, 3]
    assert not table.notes
    assert not (files / "ran").exists()


def test_each_kind_of_column_is_read_as_r_prints_it(files):
    table = traps_of(files / "kinds.rds")
    found = {table.header[at]: table[at].names.tolist() for at in table.others}
    by_the_clock = [time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(x)) for x in (0, 3600, 7200)]
    assert found == {
        "text": ["10", "", "30"],
        "open": ["TRUE", "", "FALSE"],
        "whole": ["1", "", "3"],
        "day": ["2024-03-01", "", "1960-01-02"],
        "seen": ["2024-03-31 01:30:00", "2024-03-31 03:30:00", ""],
        "nights": ["1.5", "2", "3"],
        "clock": ["00:01:00", "01:00:00", "23:59:59"],
        "scaled": ["-1", "0", "1"],
        "sorted": ["1", "2", "3.5"],
        "tag": [str(2**32 + 5), "", "7"],
        "parts": ["2024-05-06 07:08:09", "", "2024-12-31 23:00:00"],
        "pair.a": ["1", "2", "3"],
        "pair.b": ["4", "5", "6"],
        "geometry": ["", "", ""],
        "soil": ["10", "20", "40"],
        "naive": by_the_clock,
    }
    geometry, naive, soil = table.notes
    assert "st_coordinates" in geometry
    assert "naive has no time zone" in naive
    assert "factor(soil)" in soil


def test_text_in_no_known_encoding_gets_a_note(files):
    assert "'Bær'" in traps_of(files / "unmarked.rds").notes[0]
    table = traps_of(files / "unmarked.rds", encoding="cp1250")
    assert (table["trap"].names[1], table.notes) == ("Bćr", ())


def test_a_survey_is_read_from_one_workspace(files):
    data = dict.fromkeys(("traps", "counts"), files / "work.RData")
    found = jscr.check(jscr.Config(data=data), as_dict=True)
    assert [found[key] for key in ("traps", "occasions", "records", "effort")] == [3, 2, 6, 5]


def test_the_usage_and_covariates_of_secrs_traps_are_kept(files):
    counts = pd.DataFrame({"trap": [1, 2], "occ1": [1, 2], "occ2": [0, 1]})
    config = jscr.Config(data={"traps": files / "secr-traps.rds", "counts": counts})
    found = jscr.check(config, as_dict=True)
    assert (found["effort"], found["columns"]["traps"]["trail"]) == (2.5, "covariate")


def test_an_object_is_named_where_two_could_be_the_table(files):
    data = {"traps": files / "two.RData", "counts": files / "list.rds"}
    with pytest.raises(InputError, match=r'objects old, new.*"two.RData", object = "'):
        jscr.check(jscr.Config(data=data))
    data["traps"] = {"file": files / "two.RData", "object": "new"}
    assert jscr.check(jscr.Config(data=data), as_dict=True)["traps"] == 3
    assert traps_of(files / "two.RData", sheet="new").values("x")[0] == 1
    assert "Did you mean new?" in refusal_of(files / "two.RData", sheet="news")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("unnamed.rds", "no column for trap"),  # or rows would be matched by position
        ("none.RData", "no data frame, but call (object), huge (vector)"),
    ],
)
def test_what_is_no_table_is_refused(files, name, words):
    assert words in refusal_of(files / name)


def test_a_file_that_is_cut_anywhere_is_refused(files, tmp_path):
    whole = (files / "no-suffix").read_bytes()
    for end in range(8, len(whole), 7):
        (tmp_path / "cut.rds").write_bytes(gzip.compress(whole[:end]))
        assert "cut short" in refusal_of(tmp_path / "cut.rds")


def test_camtraprs_tables_are_imported_as_from_csv(files, tmp_path):
    text = Import(tmp_path, "camtrapr", files / "text")
    for source in (files / "saved", files / "saved" / "cameras.RData"):
        saved = Import(tmp_path, "camtrapr", source)
        for name in ("traps", "counts", "effort"):
            pd.testing.assert_frame_equal(saved.table(name), text.table(name))
