"""The page in a real browser, opened as a local file."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from report.images import made_up

import gcicorr
from gcicorr.core.provenance import StepRecord, append_record
from gcicorr.report import write_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
MARKUP = '</script><b class="stray">R&D\'s</b>'

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def page(browser):
    """A tab that fails the test on a script's error, or on a request for anything but the page."""
    tab, faults = browser.new_page(), []
    tab.on("pageerror", faults.append)
    tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
    tab.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
    yield tab
    tab.close()
    assert not faults


@pytest.mark.parametrize("width", [1366, 375])
def test_every_picture_loads_and_the_page_fits(page, full_report, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(full_report.as_uri())
    widths = page.evaluate("Promise.all([...document.images].map(i => i.decode().then(() => i.width)))")
    assert len(widths) >= 14
    assert min(widths) > 120
    page.wait_for_selector("#viewer[aria-busy=false]")
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.locator("#canvas").bounding_box()["width"] > min(500, 0.7 * width)
    assert page.locator("#simulated").bounding_box()["y"] < 400


def test_filtering_and_stepping_through_frames(page, full_report):
    page.goto(full_report.as_uri())
    names = sorted(path.name for path in full_report.parent.glob("*nfi*.fits"))
    page.fill("#search", "nfi")
    assert page.locator("#list tbody tr:visible").count() == len(names)
    assert page.text_content("#frame-file") == names[0]
    page.click("#next")
    assert page.text_content("#frame-file") == names[1]
    page.keyboard.press("ArrowLeft")
    assert page.inner_text("#position") == f"1 of {len(names)}"
    page.locator("#list tbody tr:visible button").last.click()
    assert page.text_content("#frame-file") == names[-1]
    page.fill("#search", "no such frame")
    assert page.inner_text("#position") == "No frame matches"


def read_at(page, view, dusk, north):
    """Choose a view, point at a place in Earth radii, and return the readout's numbers."""
    page.wait_for_selector("#viewer[aria-busy=false]")
    page.click(f"#views button[value={view}]")
    side, reach = (
        page.locator("#canvas").bounding_box()["width"],
        page.evaluate("frames[0].pictures[0].reach"),
    )
    page.hover("#canvas", position={"x": side * (1 + dusk / reach) / 2, "y": side * (1 - north / reach) / 2})
    return [float(text.replace(",", "")) for text in re.findall(r"-?\d[\d,.]*", page.inner_text("#readout"))]


def test_the_readout_gives_the_radiance_the_asymmetry_and_the_storm(page, storm_folder, tmp_path):
    page.goto(write_report(storm_folder, output=tmp_path / "storm.html").as_uri())
    assert read_at(page, "radiance", 0, 4)[:2] == pytest.approx([625, 4], rel=0.04)
    assert read_at(page, "mean", -4, 0)[1] == pytest.approx(10, abs=0.4)
    assert read_at(page, "quiet", 3, -3)[1] == pytest.approx(0, abs=0.4)
    page.locator("#slider").fill("3")
    assert read_at(page, "quiet", 3, -3)[1] == pytest.approx(20, abs=0.4)
    page.click("#play")
    page.wait_for_selector("#position:text('2 of 5')")
    page.click("#play")
    assert page.inner_text("#play") == "Play"


def test_north_is_at_the_top_of_a_picture(page, tmp_path):
    gcicorr.write(made_up(lambda _, azimuth: np.where(azimuth > 0, 900, 11), roll=150), tmp_path / "a.fits")
    page.goto(write_report(tmp_path).as_uri())
    assert [read_at(page, "radiance", 0, north)[0] for north in (3, -3)] == pytest.approx(
        [900, 11], rel=0.002
    )
    green = "row => document.getElementById('canvas').getContext('2d').getImageData(32, row, 1, 1).data[1]"
    assert page.evaluate(green, 20) > 200 > 50 > page.evaluate(green, 44)


def test_text_from_headers_and_names_stays_text(page, tmp_path):
    folder, name = tmp_path / "<b class=stray>", "<b class=stray>é.fits"
    frame = made_up(STANDIN=MARKUP, GCIPIPE=MARKUP, **{"DATE-OBS": "2026-03-20T15:00:00"})
    record = StepRecord(*[MARKUP] * 6, {MARKUP: MARKUP}, {MARKUP: [MARKUP], "oob": [MARKUP]}, [MARKUP])
    append_record(frame.meta, record)
    gcicorr.write(frame, folder / name)
    gcicorr.write(made_up(), folder / "plain.fits")
    (folder / "<b class=stray>.nc").write_text("not netCDF")
    page.goto(write_report(folder).as_uri())
    page.click("[data-frame]")
    assert page.text_content("#frame-file") == name
    assert page.inner_text("#frame-warnings") == f"{MARKUP}: {MARKUP}"
    assert "Stand-in references" in page.inner_text("#standins")
    assert page.locator(".stray").count() == 0
    page.check("#warned")
    assert page.inner_text("#position") == "1 of 1"
