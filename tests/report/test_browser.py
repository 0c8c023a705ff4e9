"""The report in Chromium, opened as a file."""

import base64
import re
import shutil
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright
from report.invented import invent

from sylvacast.report.page import render

QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")
PHONE, DESKTOP = 360, 1280
MARKUP = '</title><script>document.title="taken"</script><img src=x class="planted">{{ 7 * 7 }}'
TAXON, REGION, SCENARIO = rf"$\oops$ {MARKUP}", r"$\no$ <i>&", f"_$\\x$\x01森 {MARKUP}"
FIT = f"a.(b {MARKUP}"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[f"--disable-{name}" for name in QUIET])


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    results = invent(
        title=MARKUP,
        fit=FIT,
        taxa=((TAXON, 0.3), ("W" * 200, 0.1), ("Quercus alba", 0.1), ("Pinus strobus", 0.1)),
        regions=(REGION, "South"),
        scenario=SCENARIO,
        hindcast_error=0.5,
        climate_note=MARKUP,
        troubles=[
            (TAXON, "unconverged", "R-hat of slope is 1.2"),
            ("Quercus alba", "failed", MARKUP),
            ("Pinus strobus", "skipped", "too few stems"),
        ],
    )
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(render(results), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def outlook(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(render(invent(by=("owner",), trend=-0.3, hindcast_error=1.5)), encoding="utf-8")
    return path


@pytest.fixture
def demo(demo_folder):
    return demo_folder / "report.html"


@pytest.fixture
def page(browser):
    with browser.new_context(offline=True) as context:
        yield context.new_page()


@pytest.mark.parametrize("width", [PHONE, DESKTOP])
@pytest.mark.parametrize("report", ["hostile", "demo"])
def test_the_page_is_whole_offline_and_fits_the_screen(page, request, report, width):
    url, asked, complaints = request.getfixturevalue(report).as_uri(), [], []
    page.on("request", lambda each: asked.append(each.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(url)
    page.click("text=Open all")

    assert [each for each in asked if not each.startswith("data:")] == [url]
    assert not complaints
    assert "could not be written" not in page.inner_text("body")
    assert page.locator("img").count() > 10
    assert page.evaluate("[...document.images].every(each => each.naturalWidth > 0 && each.alt)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_hostile_names_stay_text(page, hostile):
    page.goto(hostile.as_uri())
    assert page.title() == page.inner_text("h1") == MARKUP
    assert page.locator(".planted").count() == 0
    assert TAXON in page.inner_text("#findings")
    assert SCENARIO in page.inner_text(".said")
    for name, label in ("species", TAXON), ("land", REGION), ("scenario", SCENARIO):
        page.select_option(f"[name={name}]", label=label)
    assert page.inner_text(".note").startswith(SCENARIO)
    assert SCENARIO in page.inner_text(".u-legend")
    assert page.locator(".planted").count() == 0
    drawn = [
        base64.b64decode(url.partition(",")[2])
        for url in page.evaluate("[...document.images].map(each => each.src)")
    ]
    texts = [text for svg in drawn for text in ElementTree.fromstring(svg).itertext()]
    assert any("_$\\x$\ufffd森 </" in text for text in texts)
    assert any(text.startswith(r"$\oops$ </title>") for text in texts)


def test_troubled_fits_are_flagged_at_the_top_and_at_the_taxon(page, hostile):
    page.goto(hostile.as_uri())
    above_the_findings = page.locator("#findings .caution:has(~ .headline)").all_inner_texts()
    for taxon, warning in (
        (TAXON, "did not converge"),
        ("Quercus alba", "failed"),
        ("Pinus strobus", "was skipped"),
    ):
        assert any(f"{taxon} {warning}" in text for text in above_the_findings)
        section = page.locator(".section", has=page.locator("h3", has_text=taxon))
        section.locator("h3").click()
        assert warning in section.locator(".caution").first.inner_text()


def test_the_first_screen_answers_and_the_summary_prints_on_two_pages(page, outlook):
    page.set_viewport_size({"width": DESKTOP, "height": 800})
    page.goto(outlook.as_uri())
    for part in ".headline", "canvas", ".findings", ".said > p", ".said table":
        box = page.locator(part).first.bounding_box()
        assert box["y"] + box["height"] <= 800, part
    assert page.locator("details[open]").count() == 0
    for paper in "Letter", "A4":
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 2


def test_the_reader_chooses_what_the_chart_shows(page, outlook):
    page.goto(outlook.as_uri())
    before = page.locator("canvas").screenshot()
    choices = {
        "measure": "Basal area per hectare",
        "land": "owner=state",
        "species": "Red maple",
        "scenario": "Warmer",
    }
    for name, label in choices.items():
        page.select_option(f"[name={name}]", label=label)
    assert page.inner_text(".live h4") == "Basal area, m²/ha"
    # Five times 10, changed by 30% less the scenario's 5.
    assert re.match(
        r"Warmer: \+12 m²/ha from 2020 to 2030 .* over 99%. From 28 plots", page.inner_text(".note")
    )
    assert page.locator("canvas").screenshot() != before
    page.select_option("[name=land]", label="South")
    assert page.input_value("[name=species]") == "All species"


def test_the_page_reads_without_scripts(browser, outlook):
    with browser.new_context(offline=True, java_script_enabled=False) as context:
        (page := context.new_page()).goto(outlook.as_uri())
        assert page.locator(".still img").is_visible()
        assert page.locator("select:visible, button:visible").count() == 0
        page.click("h3:has-text('How far to trust it')")
        assert page.locator("details[open] img").first.is_visible()


def test_the_demo_is_labelled_as_simulated_and_leads_with_its_test(page, demo):
    page.goto(demo.as_uri())
    assert page.locator(".simulated").bounding_box()["y"] == 0
    assert "assuming no change" in page.inner_text(".said")
