"""The report in Chromium, opened as a file."""

import base64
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
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")

    assert [each for each in asked if not each.startswith("data:")] == [url]
    assert not complaints
    assert "could not be written" not in page.inner_text("body")
    assert page.locator("img").count() > 10
    assert page.evaluate("[...document.images].every(each => each.naturalWidth > 0 && each.alt)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.links].every(each => document.querySelector(each.hash))")
    assert page.locator("script").count() == 0


def test_hostile_names_stay_text(page, hostile):
    page.goto(hostile.as_uri())
    assert page.title() == page.inner_text("h1") == MARKUP
    assert page.locator(".planted").count() == 0
    assert TAXON in page.inner_text("#findings table")
    assert REGION in page.inner_text("article")
    assert SCENARIO in page.inner_text("#findings")
    drawn = [
        base64.b64decode(url.partition(",")[2])
        for url in page.evaluate("[...document.images].map(each => each.src)")
    ]
    texts = [text for svg in drawn for text in ElementTree.fromstring(svg).itertext()]
    assert any("_$\\x$\ufffd森 </" in text for text in texts)
    assert any(text.startswith(r"$\oops$ </title>") for text in texts)


@pytest.mark.parametrize("media", ["screen", "print"])
def test_troubled_fits_are_flagged_at_the_top_and_at_the_taxon(page, hostile, media):
    page.emulate_media(media=media)
    page.goto(hostile.as_uri())
    above_the_findings = page.locator("#findings .caution:has(~ .findings)").all_inner_texts()
    for taxon, warning in (
        (TAXON, "did not converge"),
        ("Quercus alba", "failed"),
        ("Pinus strobus", "was skipped"),
    ):
        assert any(f"{taxon} {warning}" in text for text in above_the_findings)
        caution = (
            page.locator("article section", has=page.locator("h3", has_text=taxon)).locator(".caution").first
        )
        assert caution.is_visible()
        assert warning in caution.inner_text()


def test_the_demo_is_labelled_as_simulated_and_leads_with_its_test(page, demo):
    page.goto(demo.as_uri())
    assert page.locator(".simulated").bounding_box()["y"] == 0
    assert "assuming no change" in page.inner_text("#findings")
