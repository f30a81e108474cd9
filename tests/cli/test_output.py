"""What the commands print: ``list``, ``inspect`` and progress."""

import io
import itertools
import logging
import re
import shutil
import sys
from pathlib import Path

from engine.kit import NFI, OFFSET, PROCESS, WFI, daily, edit, save

import gcicorr
from gcicorr.cli import console
from gcicorr.core.verdict import Finding


def rows(text):
    return [re.split(r"  +", line) for line in text.splitlines()[1:]]


def test_list_shows_each_offer_with_its_package(gci):
    listed = {(kind, name): package for kind, name, package, _ in rows(gci("list").out)}
    for offer in (("step", "deblur"), ("calibration", "oob_fit"), ("pipeline", "l1b_to_l1c_published")):
        assert listed[offer] == f"gcicorr {gcicorr.__version__}"


def test_inspect_gives_each_frame_its_role(gci, desk):
    table = {row[0]: row[1:] for row in rows(gci("inspect", "l1b", "nfi").out)}
    start = gcicorr.read(WFI).meta["DATE-OBS"][:19]
    assert table["wfi1_l1b.fits"][:-1] == ["L1B", "WFI", "LyaN", start, "3600 s", "nadir"]
    assert table["wfi1_l1b.fits"][-1].startswith("science, hot_pixel_fit, psf_fit")
    assert re.fullmatch(r"off-nadir \d+\.\d deg", table["sky1_l1b.fits"][-2])
    roles = [table[f"{name}_l1b.fits"][-1] for name in ("wfi1", "sky1", "nfi2", "caf2")]
    parts = [set(role.split(", ")) & {"science", "cross_cal_fit", "iph_map", "oob_fit"} for role in roles]
    assert parts[:2] == [{"science", "cross_cal_fit", "iph_map"}, {"iph_map"}]
    assert parts[2:] == [{"science", "cross_cal_fit", "oob_fit"}, {"oob_fit"}]
    assert [row[3] for row in table.values()] == sorted(row[3] for row in table.values())


def test_inspect_says_why_a_frame_would_not_serve(gci, done):
    inputs = [daily(NFI, "nfi/caf2_l1b.fits"), daily("out/wfi2_l1c.fits", level="L1C")]
    inputs += [edit(WFI, "spoiled.fits", FLSTRAY=1), edit(WFI, "bare.fits", EXPTIME=None)]
    roles = {row[0].rpartition("_")[2]: row[-1] for row in rows(gci("inspect", *inputs).out.split("\n\n")[0])}
    assert roles["v1.0.nc[1]"].count("not oob_fit: incomplete OOB sequence: it lacks Open and SrF2")
    assert roles["v1.0.nc"] == "L1C: for --pipeline l1c_refine, and for analysis"
    assert roles["spoiled.fits"] == "science, spoiled (stray light)"
    assert re.match("refused: .*EXPTIME", roles["bare.fits"])


def test_inspect_gives_the_verdict_and_the_errors_of_a_product(gci, done):
    product = gcicorr.read("out/wfi1_l1c.fits")
    product.add_finding(Finding("glare", "bad", "a glare of 40% covers the field"))
    gcicorr.write(product, "glare_l1c.fits")
    images, findings, errors = map(rows, gci("inspect", "glare_l1c.fits").out.split("\n\n"))
    assert images[0][-3:] == ["bad", "none", "product of quick"]
    assert findings[0] == ["glare_l1c.fits", "bad", "glare", "a glare of 40% covers the field"]
    assert [row[0] for row in errors] == [term.name for term in product.budget]
    shutil.copy("out/wfi2_l1c.fits", "out/wfi2_l1c (1).fits")
    roles = {row[0]: row[-1] for row in rows(gci("inspect", "out").out.split("\n\n")[0])}
    assert (roles["wfi2_l1c.fits"], roles["wfi2_l1c (1).fits"]) == ("product of quick", "set aside")


def test_the_verdicts_are_counted_and_a_bad_image_is_named_even_if_it_is_skipped(gci, desk):
    finding = 'ccd.add_finding(Finding("glare", "bad", "a glare covers the field"))'
    save("glare.py", "from gcicorr import Finding\n" + OFFSET.replace("ccd.data += self.amount", finding))
    for counts in ("1 done, 0 skipped", "0 done, 1 skipped"):
        lines = gci("run", "glare.py", WFI).err.splitlines()
        *_, named, quality, last = (line for line in lines if not line.startswith("wrote"))
        assert re.fullmatch(
            r"bad: .*wfi1_offset.fits: a glare covers the field \(usable radii: none\)", named
        )
        assert (quality, counts in last) == ("quality: 0 good, 0 caution, 1 bad", True)


def test_inspect_goes_on_past_an_unreadable_file(gci, desk):
    shown = gci("inspect", save("junk.fits", "junk"), WFI, status=1)
    assert (len(shown.errors), len(rows(shown.out))) == (1, 1)


def test_letters_that_the_terminal_lacks_are_escaped(gci, desk, monkeypatch):
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    gci("inspect", shutil.copy(WFI, "été.fits"))
    assert rb"\xe9t\xe9.fits" in terminal.buffer.getvalue()


def test_a_log_gets_a_line_with_an_estimate_now_and_then(monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    clock = itertools.count(step=6)
    monkeypatch.setattr(console, "time", type("Clock", (), {"monotonic": clock.__next__}))
    with console.progress() as show:
        for finished in range(5):
            show("Correcting images", finished, 40)
    assert caplog.messages == [
        "Correcting images: 1 of 40, about 3:54 left",
        "Correcting images: 3 of 40, about 3:42 left",
    ]


def test_a_terminal_gets_bars_and_then_the_summary(gci, fitted, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    shown = gci(*PROCESS, "l1b", "[bold]gone.fits", status=1).err
    assert "Correcting images" in shown
    assert "2/2" in shown
    assert f"error: {fitted}/[bold]gone.fits: no such file" in shown
    assert "2 done, 0 skipped (up to date), 1 failed" in shown.splitlines()[-1]


def test_a_warning_that_many_inputs_share_is_shown_three_times(gci, desk):
    Path("many").mkdir()
    copies = [shutil.copy(NFI, f"many/{number}.fits") for number in range(5)]
    assert gci("run", "cross_cal", *copies, "--caldb=cal").err.count("no pair of frames ties") == 3
