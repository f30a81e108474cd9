"""The page in a real browser, opened as a local file."""

import csv
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from report.images import made_up, storm

import gcicorr
from gcicorr import DQ, Finding
from gcicorr.core.provenance import StepRecord, append_record
from gcicorr.report import write_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 375, "height": 740}
MARKUP = '</script><b class="stray">R&D\'s</b>'

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def page(browser):
    """A tab that fails the test on a script's error, or on a request for anything but the page."""
    tab, faults = browser.new_page(viewport=LAPTOP, timezone_id="America/Los_Angeles"), []
    tab.on("pageerror", faults.append)
    tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
    tab.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
    tab.set_default_timeout(120e3)
    yield tab
    tab.close()
    assert not faults


@pytest.fixture(scope="module")
def storm_page(tmp_path_factory):
    """NFI's storm of 20 to 24 March, then a bad image three times too bright; and WFI on 13 and 22 March."""
    folder, images = tmp_path_factory.mktemp("explored"), storm()
    images[0].dq[62:67, 92:97] |= np.uint16(DQ.INTERPOLATED)
    images.append(images[-1].copy())
    images[-1].meta["DATE-OBS"] = "2026-03-25T12:00:00"
    images[-1].meta.remove("MJD-OBS", ignore_missing=True)
    images[-1].data *= 3
    images[-1].add_finding(Finding("wrong_brightness", "bad", "it is 3 times too bright; check EXPTIME"))
    for day in (13, 22):
        images.append(made_up(size=128, scale=5e-4, CHANNEL="WFI", **{"DATE-OBS": f"2026-03-{day}T12:00:00"}))
    for image in images:
        gcicorr.write(image, folder / f"{image.meta['CHANNEL']}{image.meta['DATE-OBS'][8:10]}.fits")
    return write_report(folder).as_uri()


def shown(page):
    """Return the file of the image on show."""
    page.wait_for_selector("#viewer[aria-busy=false]")
    return page.text_content("#frame-file").removesuffix(".fits")


def is_in_sight(page, selector):
    box, menu = page.locator(selector).bounding_box(), page.locator("nav").bounding_box()
    return menu["y"] + menu["height"] <= box["y"] <= page.viewport_size["height"] - box["height"]


def chart(page, caption):
    """Bring a chart into view, and return it once it is drawn."""
    figure = page.locator("figure.chart", has=page.locator("figcaption", has_text=caption))
    figure.scroll_into_view_if_needed()
    figure.locator(".main-svg").first.wait_for()
    return figure


def axis_range(figure, axis):
    return figure.locator(".canvas").evaluate(f"plot => plot.layout.{axis}axis.range")


def point_at(page, figure, trace, number):
    """Move the mouse to a marker, and return the text that appears."""
    box = figure.locator(".scatterlayer .trace").nth(trace).locator(".point").nth(number).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    return figure.locator(".hovertext").text_content()


def read_at(page, view, dusk, north):
    """Choose a view, point at a place in Earth radii, and return the readout's numbers."""
    page.click(f"#views button[value={view}]")
    shown(page)
    side, reach = page.locator("#canvas").bounding_box()["width"], page.evaluate("shownPicture().reach")
    page.hover("#canvas", position={"x": side * (1 + dusk / reach) / 2, "y": side * (1 - north / reach) / 2})
    return [float(text.replace(",", "")) for text in re.findall(r"-?\d[\d,.]*", page.inner_text("#readout"))]


def test_a_whole_report_fits_a_laptop_and_a_phone(page, full_report):
    page.goto(full_report.as_uri())
    shown(page)
    assert all(is_in_sight(page, part) for part in ("#simulated", "#canvas", "#key", "#readout", "#verdict"))
    assert page.locator("#canvas").bounding_box()["width"] > 450
    page.set_viewport_size(PHONE)
    page.evaluate("[...waiting.keys()].forEach(startChart)")
    page.wait_for_selector("figure.chart:not(.ready)", state="detached")
    assert page.locator("figure.chart.ready").count() > 20
    assert (
        page.evaluate("Promise.all([...document.images].map(i => i.decode())).then(all => all.length)") >= 2
    )
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    cut_off = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).length"
    assert page.locator(".scroll, .chart .canvas").evaluate_all(cut_off) == 0


def test_a_chart_shows_the_storm_and_leads_to_its_image(page, storm_page):
    page.goto(storm_page)
    figure = chart(page, "NFI: change from the quiet day")
    low, high = axis_range(figure, "y")
    assert -5 < low < 0 and 20 < high < 25  # The bad image, at 200%, does not set the axis.
    text = point_at(page, figure, 1, 5)
    assert "Change (%): 200" in text and "Bad. It is 3 times too bright" in text
    page.mouse.move(0, 0)
    figure.locator(".hovertext").wait_for(state="detached")
    assert re.search(r"Change \(%\): (20|19\.9).*2026-03-23 12:15 UTC", point_at(page, figure, 1, 3))
    page.mouse.down()
    page.mouse.up()
    page.wait_for_url(re.compile("20260323T120000&view=quiet"))
    assert (shown(page), page.inner_text("#view-title")) == ("NFI23", "Over the quiet day")
    assert is_in_sight(page, "#canvas")


def test_a_chart_zooms_and_gives_its_numbers(page, storm_page):
    page.goto(storm_page)
    figure = chart(page, "NFI: radiance")
    whole, box = axis_range(figure, "x"), figure.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    figure.get_by_text("Zoom out").wait_for()
    assert [end[:10] for end in axis_range(figure, "x")] == ["2026-03-22", "2026-03-24"]
    with page.expect_download() as download:
        figure.get_by_text("Download CSV").click()
    rows = [row for row in csv.DictReader(download.value.path().open()) if row["curve"] == "3.5 to 4.5 radii"]
    assert [row["time"] for row in rows] == [f"2026-03-{day}T12:15:00.000" for day in range(20, 26)]
    assert float(rows[0]["Radiance (R)"]) == pytest.approx(2e4 * np.log(4.5 / 3.5) / 8, rel=0.003)
    assert rows[-1]["quality"] == "bad"
    figure.get_by_text("Zoom out").click()
    assert axis_range(figure, "x") == whole


def test_the_filter_reads_dates_and_keeps_the_camera(page, storm_page):
    page.goto(storm_page)
    page.click("#streams >> text=NFI")
    page.locator("#search").press_sequentially("22 March")
    assert (shown(page), page.inner_text("#matches")) == ("NFI22", "2 of 8 images")
    for date in (
        "13 March",
        "Mar 13, 2026",
        "13th of march",
        "13-Mar-2026",
        "2026-3-13",
        "20260313",
        "13.3.",
        "3/13",
    ):
        page.fill("#search", date)
        assert page.locator("#list tbody tr:visible td:last-child").all_inner_texts() == ["WFI13.fits"], date
    assert (shown(page), page.inner_text("#position")) == ("NFI22", "No image of NFI matches")
    page.fill("#search", "13 April")
    assert page.inner_text("#matches") == "0 of 8 images"
    page.fill("#search", "wfi 13 march")
    assert shown(page) == "WFI13"


def test_an_image_has_an_address_and_is_brought_into_sight(page, storm_page):
    page.set_viewport_size(PHONE)
    page.goto(storm_page)
    page.click("#list tbody tr >> text=2026-03-25")
    assert shown(page) == "NFI25"
    assert is_in_sight(page, "#canvas") and is_in_sight(page, "#readout")
    assert page.inner_text("#verdict").startswith("bad No radius")
    assert "check the exposure time" in page.inner_text("#verdict")
    page.click("#views button[value=masks]")
    address = page.url
    page.click("#previous")
    page.goto(address)
    assert shown(page) == "NFI25"
    page.reload()
    assert (shown(page), page.inner_text("#view-title")) == ("NFI25", "Masks")


def test_the_keyboard_reads_a_filled_pixel_and_leaves_the_page_its_arrows(page, storm_page):
    page.goto(f"{storm_page}#image=NFI_LyaN_20260321T120000")
    page.focus("nav a")
    page.keyboard.press("ArrowLeft")
    assert shown(page) == "NFI21"
    page.focus("#canvas")
    for key in ("PageUp", *["Shift+ArrowRight"] * 3):
        page.keyboard.press(key)
    assert shown(page) == "NFI20"
    assert "filled in" in page.inner_text("#readout")
    page.keyboard.press("Shift+ArrowUp")
    assert "no flag" in page.inner_text("#readout")
    page.focus("#next")
    page.keyboard.press("ArrowRight")
    assert shown(page) == "NFI21"


def test_the_readout_gives_the_radiance_the_asymmetry_and_the_storm(page, storm_page):
    page.goto(f"{storm_page}#image=NFI_LyaN_20260320T120000")
    assert read_at(page, "radiance", 0, 4)[:2] == pytest.approx([625, 4], rel=0.04)
    assert read_at(page, "mean", -4, 0)[1] == pytest.approx(10, abs=0.4)
    assert read_at(page, "quiet", 3, -3)[1] == pytest.approx(0, abs=0.4)
    page.locator("#slider").fill("3")
    assert read_at(page, "quiet", 3, -3)[1] == pytest.approx(20, abs=0.4)
    page.click("#play")
    page.wait_for_selector("#position:text('2 of 6')")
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
    frame.add_finding(Finding("odd", "bad", MARKUP))
    gcicorr.write(frame, folder / name)
    gcicorr.write(made_up(), folder / "plain.fits")
    (folder / "<b class=stray>.nc").write_text("not netCDF")
    page.goto(write_report(folder).as_uri())
    page.click("#warnings [data-images]")
    assert page.text_content("#frame-file") == name
    assert page.inner_text("#verdict .warnings") == f"{MARKUP}: {MARKUP}"
    assert page.inner_text("#verdict .reasons >> nth=0") == f"{MARKUP}."
    assert "Stand-in references" in page.inner_text("#standins")
    assert page.locator(".stray").count() == 0
    assert page.inner_text("#position") == "1 of 1"
