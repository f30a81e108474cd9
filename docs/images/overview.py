"""Draw overview.png, from the full-size simulated campaign ``bright``: ``python docs/images/overview.py``."""

import tempfile
from pathlib import Path

import matplotlib.style
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import gcicorr
from gcicorr.cli import main
from gcicorr.report import plot_image, plot_profile
from gcicorr.report.nearby import Nearby
from gcicorr.report.style import RADIANCE_COLOURS
from gcicorr.simulate import PRESETS, write_campaign

NIGHT = "#10131c"


def process(root: Path) -> None:
    """Simulate the campaign and calibrate it."""
    write_campaign(PRESETS["bright"], root)
    main(["caldb", "add", "--caldb", str(root / "cal"), str(root / "reference")])
    gcicorr.process(root / "l1b", caldb=root / "cal", output_dir=root / "l1c")


def draw(products: Path) -> Figure:
    """Show a WFI frame before and after, and the profiles of it and its NFI partner."""
    wfi, nfi = (gcicorr.read(next(products.glob(f"*_{name}_20270416T17*"))) for name in ("wfi", "nfi"))
    before = wfi.copy()
    before.data, before.mask, before.flags = Nearby(products).original(wfi), None, None
    figure = Figure((13, 4.8), dpi=112, layout="constrained", facecolor=NIGHT)
    figure.get_layout_engine().set(h_pad=0.12, w_pad=0.1)
    left, middle, right = figure.subplots(1, 3, subplot_kw={"facecolor": NIGHT})
    look = {"norm": LogNorm(40, 5e4), "cmap": RADIANCE_COLOURS.with_extremes(bad=NIGHT), "reach": 33}
    plot_image(left, before, colorbar=False, **look)
    plot_image(middle, wfi, **look)
    plot_profile(right, before, label="WFI, L1B", color="#8b95a8")
    plot_profile(right, wfi, label="WFI, L1C", color="#5cb3ff")
    plot_profile(right, nfi, label="NFI, L1C", color="#ffa24d")
    left.set_title("In: L1B, with interplanetary glow")
    middle.set(title="Out: L1C, the exosphere alone", ylabel="")
    right.set(title="Radial profiles", ylabel="", box_aspect=1)
    right.grid(color="#262b36")
    right.legend(frameon=False)
    figure.suptitle("gcicorr on simulated data", fontweight="bold", fontsize=15)
    return figure


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, matplotlib.style.context("dark_background"):
        process(Path(folder))
        draw(Path(folder) / "l1c").savefig(Path(__file__).with_suffix(".png"), facecolor=NIGHT)
