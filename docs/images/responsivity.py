"""Draw responsivity.png, from the simulator's preset ``ageing``. It takes about a minute."""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import gcicorr
from gcicorr.engine.library import Library
from gcicorr.instrument.observation import Selector
from gcicorr.report.stars_section import plot_trend
from gcicorr.simulate import PRESETS, write_campaign

with tempfile.TemporaryDirectory() as folder:
    work = Path(folder)
    write_campaign(PRESETS["ageing"], work / "sim")
    gcicorr.add_references(work / "sim/reference", caldb=work / "cal")
    gcicorr.process(work / "sim/l1b", caldb=work / "cal", output_dir=work / "l1c")
    refs = Library.open(work / "cal").load(["star_trend", "responsivity"], [], Selector())

figure = Figure((7.5, 3.6), dpi=100, layout="constrained")
ax, stars = figure.subplots(), refs.star_trend
plot_trend(ax, "WFI", stars.trends["WFI"], stars.stated_change("WFI", refs.responsivity))
ax.set_title("Simulated data: a true loss of 5% a month", fontsize="medium", loc="left")
figure.savefig(Path(__file__).with_suffix(".png"))
