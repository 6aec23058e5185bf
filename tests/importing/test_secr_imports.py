import pytest

from tests.support.camera_files import Import, refusal_of, write

TRAPS = "# Detector x y\nA 0 0\nB 50 0\nC 100 0\n"
CAPTURES = "# Session ID Occasion Detector\nw 01 1 A\nw 1 1 B # a note\n\nw 01 2 B\n"
SIGHTINGS = "S1 0 0 1\nS1 0 2 0\nS1 0 0 0\n"


def secr(folder, captures=CAPTURES, traps=TRAPS, files=(), run=Import, **options):
    write(folder, capt_txt=captures, trap_txt=traps, **dict(files))
    return run(folder, "secr", folder, **options)


@pytest.mark.parametrize(
    "captures",
    [
        CAPTURES,
        CAPTURES.replace(" ", "\t"),
        "Session,ID,Occasion,Detector\nw,01,1,A\nw,1,1,B\nw,01,2,B\n",
        "w 01 1 0 0\nw 1 1 50 0\nw 01 -2 50.0 0\n",
    ],
    ids=["blanks", "tabs", "commas", "x and y"],
)
def test_layouts_of_the_capture_file(tmp_path, captures):
    got = secr(tmp_path, captures)
    rows = [["01", "A", "1", 1], ["01", "B", "2", 1], ["1", "B", "1", 1]]
    assert got.encounters.to_numpy().tolist() == rows
    assert got.config["model"] == {"observation": "binary", "marks": "all"}


@pytest.mark.parametrize(
    ("usage", "effort"),
    [("110", [1, 1, 0]), ("1 1 0", [1, 1, 0]), ("2.5 1 10", [2.5, 1, 10])],
)
def test_usage_and_covariates(tmp_path, usage, effort):
    traps = "".join(f"{name} {n * 50} 0 {usage} /wood {n}\n" for n, name in enumerate("ABC"))
    got = secr(tmp_path, traps=traps)
    assert got.effort["C"] == effort
    assert got.survey.trap_covariates.to_dict("list") == {"V1": ["wood"] * 3, "V2": [0, 1, 2]}


def test_repeats_are_counts_and_covariates_keep_their_names(tmp_path):
    got = secr(tmp_path, "# Session ID Occ Det sex\nw a 1 A NA\nw a 1 A F\nw NONE 4 0\n")
    assert got.encounters.to_numpy().tolist() == [["a", "A", "1", 2]]
    assert (got.problem.observation, len(got.survey.occasions)) == ("poisson", 4)
    assert got.survey.individual_covariates["sex"].tolist() == ["F"]


def test_one_session_is_chosen(tmp_path):
    captures = CAPTURES + "x 9 1 C\n"
    assert "--session" in secr(tmp_path, captures, run=refusal_of)
    got = secr(tmp_path, captures, session="x")
    assert got.survey.individuals == ("9",)
    assert "3 rows: other sessions" in got.account


def test_an_animal_that_died_at_marking_is_not_among_the_marked(tmp_path):
    got = secr(tmp_path, CAPTURES + "w 2 -1 C\n", files={"Tu_txt": SIGHTINGS})
    assert got.survey.individuals == ("01", "1")
    assert got.counts == {"A": [0, 1], "B": [2, 0], "C": [0, 0]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"captures": CAPTURES + "w 3 1 Z\n"}, "capt.txt, row 6: The trap 'Z' is not in"),
        ({"captures": CAPTURES + "w 3 1\n"}, "row 6: The line has too few fields"),
        ({"captures": CAPTURES + "w 3 999999999 A\n"}, "occasions are too many"),
        ({"traps": "A 0 0 11\nB 50 0 10\n"}, "at trap 'B' on occasion 2, when its effort is 0"),
        ({"files": {"Tu_txt": "S1 0 1\n"}}, "there are 3 detectors"),
        ({"files": {"Tm_txt": SIGHTINGS}}, "--unmarked"),
        ({"files": {"Tu_txt": SIGHTINGS}, "marking_occasions": 2}, "sightings from occasion 2"),
        ({"files": {"Tu_txt": SIGHTINGS}, "captures": "w a 1 A\nw b 3 A\n"}, "--marking-occasions"),
    ],
)
def test_refusals(tmp_path, change, message):
    assert message in secr(tmp_path, run=refusal_of, **change)
