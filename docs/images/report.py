"""Photograph the demo's report in chromium: ``python report.py DEMO/l1c/report.html``."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

FOLDER = Path(__file__).parent
STORM = "14 April WFI"

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.set_default_timeout(120e3)
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    page.fill("#search", STORM)
    page.fill("#search", "")
    page.click("#views button[value=quiet]")
    page.evaluate("scrollTo(0, 0)")
    page.hover("#canvas", position={"x": 200, "y": 210})
    page.wait_for_selector("#viewer[aria-busy=false]")
    page.screenshot(path=FOLDER / "report.png")

    page.click("nav >> text=Light curves")
    change, cells = (page.locator("#curves figure.ready").nth(number) for number in (0, 1))
    cells.wait_for()
    markers = change.locator(".scatterlayer .trace").nth(1).locator(".point").all()
    peak = min((marker.bounding_box() for marker in markers), key=lambda box: box["y"])
    page.mouse.move(peak["x"] + peak["width"] / 2, peak["y"] + peak["height"] / 2)
    change.locator(".hovertext").wait_for()
    row = page.locator("#curves .figures").first.bounding_box() | {"height": change.bounding_box()["height"]}
    page.screenshot(path=FOLDER / "report-curves.png", clip=row)
