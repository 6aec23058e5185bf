import shutil

import pytest

from tests.support.made_up_runs import made_up_run, marked_problem, result_of, with_snapshots

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is in the dev extra")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")

MARKUP = '"><img src=x onerror=alert(1)>'
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    problem = marked_problem(sexes=(MARKUP, "long" * 30, None))
    result_of(with_snapshots(made_up_run(problem), 20)).save(out := tmp_path_factory.mktemp("fit"))
    return (out / "report.html").as_uri()


@pytest.mark.parametrize(("width", "height"), [(1400, 900), (360, 740)], ids=["wide", "narrow"])
def test_the_report_reads_well_and_runs_and_fetches_nothing(browser, report, width, height):
    page, events = browser.new_page(viewport={"width": width, "height": height}), []
    page.on("console", lambda message: events.append(message.text))
    page.on("request", lambda request: events.append(request.url))
    page.goto(report)
    assert [event for event in events if not event.startswith("data:")] == [report]

    for opening in (".estimate .value", "#verdict .headline"):
        box = page.locator(opening).first.bounding_box()
        assert 0 < box["y"] < height - box["height"]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
    drawn = "[...document.querySelectorAll('path.dots')].map(dots => dots.getBBox().x > 0)"
    assert page.evaluate(drawn) == [True] * 6
    assert f"sigma[{MARKUP}]" in page.locator("#summary tbody th").all_inner_texts()

    page.get_by_role("link", name="Methods").click()
    assert 0 <= page.locator("#methods .prose").bounding_box()["y"] < height
