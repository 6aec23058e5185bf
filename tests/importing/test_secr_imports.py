import pytest

from jscr.api.preparing import import_survey
from jscr.surveys import load_problem
from tests.support.camera_files import Import, refusal_of, write, write_workbook

TRAPS = "# Detector x y\nA 0 0\nB 50 0\nC 100 0\n"
CAPTURES = "# Session ID Occasion Detector\nw 01 1 A\nw 1 1 B # a note\n\nw 01 2 B\n"
SIGHTINGS = "S1 0 0 1\nS1 0 2 0\nS1 0 0 0\n"
POLYGONS = "# polyID x y / soil\n" + "".join(
    f"{name} {left + x} {y} /{soil}\n"
    for name, left, soil in (("P", 0, "sand"), ("Q", 200, "clay"))
    for x, y in ((0, 0), (100, 0), (100, 100), (0, 100))
)
MASK = [
    (round(7.1875 * i - 20, 2), round(7.1875 * j - 20, 2), i) for i in range(21) for j in range(6)
]


def secr(folder, captures=CAPTURES, traps=TRAPS, files=(), run=Import, **options):
    write(folder, capt_txt=captures, trap_txt=traps, **dict(files))
    return run(folder, "secr", folder, **options)


@pytest.mark.parametrize(
    "captures",
    [
        CAPTURES,
        CAPTURES.replace(" ", "\t"),
        "Session,ID,Occasion,Detector\nw,01,1,A\nw,1,1,B\nw,01,2,B\n",
        "Detector,Occasion,ID\nA,1,01\nB,1,1\nB,2,01\n",
        "w 01 1 0 0\nw 1 1 50 0\nw 01 -2 50.0 0\n",
    ],
    ids=["blanks", "tabs", "commas", "no session", "x and y"],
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
    assert (got.problem.config.model.observation, len(got.survey.occasions)) == ("poisson", 4)
    assert got.survey.individual_covariates["sex"].tolist() == ["F"]


def test_one_session_is_chosen(tmp_path):
    captures = CAPTURES + "x 9 1 C\n"
    assert "one of: w, x" in secr(tmp_path, captures, run=refusal_of, session="y")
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
        ({"captures": CAPTURES + "w UNID 1 A\n"}, "row 6: 'UNID' would be taken for one animal"),
        ({"traps": TRAPS.replace("x y", "x_km y_km")}, "in km, and --units in m"),
        ({"detector": "transectX"}, "no model for searches along a line"),
        ({"detector": "polygon"}, "row 2: The polygon 'A' has fewer than three corners"),
        ({"traps": POLYGONS}, "Give --detector polygon or polygonX"),
        ({"traps": POLYGONS, "detector": "polygon"}, "needs its x and y"),
        ({"captures": CAPTURES + "w 3 -1 A\nw 3 2 A\n"}, "capt.txt, row 7: The animal '3' has a"),
        ({"traps": "A 1 526000 5604000\nB 2 526500 5604000\n"}, "looks like a coordinate"),
        ({"files": {"Tu_txt": SIGHTINGS}, "marking_occasions": 2}, "sightings from occasion 2"),
        ({"files": {"Tu_txt": SIGHTINGS}, "captures": "w a 1 A\nw b 3 A\n"}, "--marking-occasions"),
    ],
)
def test_refusals(tmp_path, change, message):
    assert message in secr(tmp_path, run=refusal_of, **change)


@pytest.mark.parametrize(
    "traps",
    [
        '"","Detector","x","y"\n"1",2,0,5\n"2",3,50,5\n',
        '"Detector" "x" "y"\n"1" 2 0 5\n"2" 3 50 5\n',
        '"x" "y"\n"2" 0 5\n"3" 50 5\n',
        '"","x","y"\n"2",0,5\n"3",50,5\n',
        "Northing,Easting,Trap\n5,0,2\n5,50,3\n",
        "Our traps\nDetector,x,y,day2,day1\n2,0,5,0,1\n3,50,5,1,0\n",
    ],
    ids=[
        "write.csv",
        "write.table",
        "names as row names",
        "the same in csv",
        "another order",
        "title",
    ],
)
def test_headers_and_row_names(tmp_path, traps):
    captures = '"","Session","ID","Occasion","Detector"\n"1","s","a",1,2\n"2","s","a",2,3\n'
    got = secr(tmp_path, captures, traps)
    assert got.by_trap(got.survey.xy) == {"2": [0, 5], "3": [50, 5]}
    assert got.encounters["trap"].tolist() == ["2", "3"]


def test_tabs_alone_divide_fields_that_hold_spaces(tmp_path):
    traps = "Trap A\t526 000,5\t5 604 000,25\t1 1\nTrap B\t526 500,5\t5 604 000,75\t1 0\n"
    got = secr(tmp_path, "s\ta\t1\tTrap B\ns\ta\t2\tTrap A\n", traps)
    assert got.survey.xy[0].tolist() == [526_000.5, 5_604_000.25]
    assert got.effort == {"Trap A": [1, 1], "Trap B": [1, 0]}


@pytest.mark.parametrize(
    ("heading", "usage", "given", "effort"),
    [
        ("", ("11111 11", "11100 01"), None, [1, 1, 1, 0, 0, 0, 1]),
        ("", ("111 1", "10 01"), "binary", [1, 0, 0, 1]),
        ("Effort", ("11", "10"), None, [10]),
        ("", ("11", "10"), None, [1, 0]),
        ("", ("11", "10"), "effort", [10]),
        ("", ("1", "10"), None, [10]),
    ],
)
def test_usage_as_digits_or_as_effort(tmp_path, heading, usage, given, effort):
    traps = f"# Detector x y {heading}\nA 0 0 {usage[0]}\nB 50 0 {usage[1]}\n"
    got = secr(tmp_path, "s a 1 A\ns a 1 B\n", traps, usage=given)
    assert got.effort["B"] == effort
    assert ("--usage" in got.to_check) == (usage == ("11", "10") and not given)


def test_a_named_column_is_not_taken_for_usage(tmp_path):
    traps = "Detector,x,y,Elevation,Habitat\nA,0,0,120,wood\nB,50,0,340,field\n"
    assert "Elevation may be the usage" in secr(tmp_path, traps=traps, run=refusal_of)
    got = secr(tmp_path, traps=traps, usage="none")
    assert (got.totals, list(got.survey.trap_covariates)) == ((3, 4), ["Elevation", "Habitat"])


@pytest.mark.parametrize(
    ("detector", "records", "observation", "said"),
    [
        (None, 4, "poisson", "row 2 repeats"),
        ("count", 4, "poisson", "To check\n  - Nothing"),
        ("proximity", 3, "binary", "1 capture: an animal again at one detector"),
        ("capped", 3, "binary", "approximation"),
        ("multi", 2, "multi-catch", "2 captures: an animal again on one occasion"),
        ("single", 2, "single-catch", "fitted as multi-catch"),
    ],
)
def test_the_type_of_detector_decides_on_repeats(tmp_path, detector, records, observation, said):
    got = secr(tmp_path, "s a 1 A\ns a 1 A\ns a 1 B\ns a 2 B\n", detector=detector)
    assert (got.totals[0], got.problem.config.model.observation) == (records, observation)
    assert said in got.account


def test_a_workbook_has_its_captures_first_and_its_traps_second(tmp_path):
    captures = "Session,ID,Occasion,Detector,Sex\ns,a,1,A,\ns,a,2,B,F\n"
    traps = "Detector,x,y,o1,o2,o3,habitat\nA,0,0,1,1,1,/wood\nB,50,0,1,1,0,/field\n"
    got = Import(tmp_path, "secr", write_workbook(tmp_path / "b.xlsx", one=captures, two=traps))
    assert got.totals == (2, 5)
    assert got.survey.trap_covariates["habitat"].tolist() == ["wood", "field"]
    assert got.survey.individual_covariates["Sex"].tolist() == ["F"]


def test_marking_between_sightings(tmp_path):
    captures = "1 a 1 A\n1 a 2 B\n1 c 3 B\n1 c 4 A\n1 d 6 A\n"
    files = {"Tu_txt": "S1 0 2 0 1 3 0\n" * 3}
    message = secr(tmp_path, captures, files=files, run=refusal_of, marking_occasions=1)
    assert "--markocc 1,0,1,0,0,1" in message
    got = secr(tmp_path, captures, files=files, markocc="1,0,1,0,0,1")
    assert (got.survey.occasions, got.survey.individuals) == (("4", "5"), ("a", "c"))
    assert got.totals == (13, 6)


@pytest.mark.parametrize(
    "captures",
    [
        "s a 1 1\ns b 1 2\ns a 2 2\ns a -2 1\n",
        "s a 1 1\ns b 1 2\ns a 2 -2\n",
        "Session,ID,Occasion,Detector,count\ns,a,1,1,1\ns,b,1,2,1\ns,a,2,2,-1\n",
        "# Session ID Occasion Detector died\ns a 1 1 0\ns b 1 2 0\ns a 2 2 1\n",
    ],
    ids=["occasion, in a repeat", "detector", "count", "column"],
)
def test_deaths(tmp_path, captures):
    got = secr(tmp_path, captures, "1 0 0\n2 50 0\n", detector="multi")
    assert got.encounters["trap"].tolist() == ["1", "2", "2"]
    assert got.survey.encounters.died.tolist() == [False, True, False]


def test_deaths_are_left_out_beside_unread_marks(tmp_path):
    captures, files = CAPTURES + "w 1 -2 C\n", {"Tu_txt": SIGHTINGS}
    assert secr(tmp_path, captures, files=files, marking_occasions=1).survey.encounters.died.any()
    got = secr(tmp_path, captures, files=files | {"Tm_txt": SIGHTINGS}, marking_occasions=1)
    assert got.survey.encounters.died is None
    assert "taken to have stayed: 1." in got.to_check


@pytest.mark.parametrize(
    ("detector", "header", "observation", "eastings"),
    [
        ("polygon", "", "area", [10, 20, 250]),
        ("polygonX", "Session ID Occasion x y V6\n", "area-exclusive", [20, 250]),
    ],
)
def test_polygons(tmp_path, detector, header, observation, eastings):
    captures = header + "s a 1 20 5 F\ns a 1 10 5 F\ns a -2 250 5 F\ns b 1 150 5 M\n"
    write(tmp_path, capt_txt=captures, trap_txt=POLYGONS)
    imported = import_survey("secr", tmp_path, tmp_path / "out", detector=detector)
    problem = load_problem(imported.config)
    survey = problem.survey
    assert problem.config.model.observation == observation
    assert [area.bounds for area in survey.areas] == [(0, 0, 100, 100), (200, 0, 300, 100)]
    assert (survey.encounters.xy[:, 0].tolist(), survey.encounters.died[-1]) == (eastings, True)
    assert survey.trap_covariates["soil"].tolist() == ["sand", "clay"]
    assert survey.individual_covariates.to_dict("list") == {"V6": ["F"]}
    assert "1 row: outside every polygon" in imported.account


@pytest.mark.parametrize(
    ("header", "line", "covariate"),
    [
        (
            "# Habitat mask points exported from m\n# Sun May 16\nx y cover\n",
            "{x} {y} {c}",
            "cover",
        ),
        ("", "{x} {y} {c}", "V3"),
        ('"x" "y" "cover"\n', '"{n}" {x} {y} {c}', "cover"),
        ('"","cover","y","x"\n', '"{n}",{c},{y},{x}', "cover"),
    ],
    ids=["write.mask", "no header", "write.table", "write.csv"],
)
def test_a_mask_is_the_state_space(tmp_path, header, line, covariate):
    rows = (line.format(n=n, x=x, y=y, c=c) for n, (x, y, c) in enumerate(MASK, start=1))
    files = {"trapmask_txt": header + "\n".join(rows)}
    space = secr(tmp_path, files=files, mask=tmp_path / "trapmask.txt").problem.space
    assert space.pixel_size == pytest.approx(7.1875, abs=5e-4)
    assert space.middles.tolist() == [[x, y] for x, y, _ in MASK]
    assert space.covariates.to_dict("list") == {covariate: [c for _, _, c in MASK]}


@pytest.mark.parametrize(("heading", "points"), [("HABITAT", 120), ("habitat", 126)])
def test_only_secrs_own_heading_drops_points_of_a_mask(tmp_path, heading, points):
    mask = f"x,y,{heading}\n" + "".join(f"{x},{y},{min(c, 1)}\n" for x, y, c in MASK)
    got = secr(tmp_path, files={"mask_csv": mask}, mask=tmp_path / "mask.csv")
    assert len(got.problem.space.middles) == points
