import zipfile

from tests.support.camera_files import Import, refusal_of, write

DEPLOYMENTS = """project_id,deployment_id,placename,longitude,latitude,start_date,end_date
1,D1,P1,10.00,50.00,2024-05-01 00:00:00,2024-05-21 00:00:00
1,D2,P2,10.01,50.00,2024-05-01 00:00:00,2024-05-21 00:00:00
"""
HEADER = "project_id,deployment_id,image_id,genus,species,common_name,timestamp,number_of_objects\n"
FIRST = "1,D1,i1,Sus,scrofa,Wild Boar,2024-05-03 01:00:00,4\n"
SECOND = "1,D2,i2,Sus,scrofa,Wild Boar,2024-05-21 09:00:00,3\n"
SEQUENCES = """project_id,deployment_id,sequence_id,genus,species,start_time,group_size,sex
1,D1,s1,Sus,scrofa,2024-05-03 01:00:00,8,Female
1,D1,s1,Sus,scrofa,2024-05-03 01:00:00,1,Male
"""


def download(folder, rows=FIRST + SECOND, deployments=DEPLOYMENTS, run=Import, **options):
    write(folder, images_csv=HEADER + rows, deployments_csv=deployments)
    return run(folder, "wildlife-insights", folder, **options)


def test_images_count_until_the_end_of_the_last_day(tmp_path):
    others = "1,D1,i3,,,Blank,2024-05-04 01:00:00,\n1,D1,i4,Meles,meles,,2024-05-04 02:00:00,1\n"
    got = download(tmp_path, FIRST + SECOND + others, species="wild boar")
    assert got.totals == (7, 40)
    assert "blank (1)" in got.left_out


def test_a_zipped_download_in_parts_that_overlap(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("top/deployments.csv", DEPLOYMENTS)
        archive.writestr("top/images_1_1.csv", HEADER + FIRST)
        archive.writestr("top/images_1_2.csv", HEADER + FIRST + SECOND)
        archive.writestr("top/cameras.csv", "camera_id\n11\n")
    got = Import(tmp_path, "wildlife-insights", tmp_path / "download.zip")
    assert got.totals == (7, 40)
    assert "not read (cameras.csv)" in got.left_out


def test_sequences_take_the_place_of_their_images(tmp_path):
    write(tmp_path, projects_csv="project_id,project_type\n1,Sequence\n")
    assert "no sequences.csv" in download(tmp_path, run=refusal_of)
    write(tmp_path, sequences_csv=SEQUENCES)
    assert download(tmp_path).totals == (9, 40)


def test_projects_are_sessions(tmp_path):
    other = DEPLOYMENTS.partition("\n")[2].replace("1,D", "2,D").replace("05-21", "05-11")
    rows, deployments = FIRST + SECOND + FIRST.replace("1,D", "2,D"), DEPLOYMENTS + other
    got = download(tmp_path, rows, deployments)
    assert [got.session(label).totals for label in "12"] == [(7, 40), (4, 20)]
    assert got.session("2").survey.traps == ("2:D1", "2:D2")
    assert download(tmp_path, rows, deployments, session="2").totals == (4, 20)
    write(tmp_path, sequences_csv=SEQUENCES)
    refused = download(tmp_path, rows, deployments, run=refusal_of)
    assert "Project 2 has images and no sequences" in refused


def test_a_failed_camera_worked_until_its_last_photograph(tmp_path):
    header, first, second = DEPLOYMENTS.splitlines()
    third = second.replace("D2,P2,10.01", "D3,P3,10.02")
    deployments = f"{header},camera_functioning\n{first},Wildlife Damage\n"
    deployments += f"{second},Camera Functioning\n{third},Theft\n"
    got = download(tmp_path, deployments=deployments)
    assert got.totals == (7, 22 + 3601 / 86_400)
    assert "D1 (Wildlife Damage, 2024-05-03)" in got.to_check
    assert download(tmp_path, deployments=deployments, ignore_problems=True).totals == (7, 60)


def test_bursts_and_unclassified_images_are_pointed_out(tmp_path):
    burst = FIRST.replace("i1", "i5").replace(":00,4", ":02,5")
    waiting = "1,D2,i6,No CV Result,No CV Result,No CV Result,2024-05-04 01:00:00,1\n"
    got = download(tmp_path, FIRST + burst + SECOND + waiting)
    assert "--independence-minutes" in got.to_check
    assert "D2 (50%)" in got.to_check
    assert download(tmp_path, FIRST + burst, independence_minutes=1).totals == (5, 40)


def test_a_camera_fails_only_if_its_status_says_so(tmp_path):
    header, first, second = DEPLOYMENTS.splitlines()
    got = download(
        tmp_path, deployments=f"{header},camera_functioning\n{first},yes\n{second},Hmm\n"
    )
    assert got.totals == (7, 40)
    assert "worked throughout: D2 (Hmm)" in got.to_check
