"""Photograph the viewer of the demo's report in chromium: ``python report.py DEMO/l1c/report.html``."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

TARGET = Path(__file__).with_suffix(".png")
STORM_DAY = "2027-04-14"

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1150, "height": 780})
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    page.click(f"#list tr:has-text('{STORM_DAY}'):has-text('WFI') button")
    page.wait_for_selector("#viewer[aria-busy=false]")
    page.click("#views button[value=quiet]")
    page.hover("#canvas", position={"x": 160, "y": 200})
    box = page.locator("#viewer").bounding_box()
    page.screenshot(path=TARGET, full_page=True, clip=box | {"y": box["y"] + page.evaluate("scrollY")})
