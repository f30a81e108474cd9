"""The manual's before-and-after figures, drawn from a simulated flight-like campaign.

Each build of the manual draws them anew, into its output. ``python docs/figures.py`` renews the copies in
docs/images, which readers of the Markdown files see.
"""

import logging
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from scipy import ndimage

import gcicorr
from gcicorr import DQ, Frame
from gcicorr.algorithms.common.background import radial_profile
from gcicorr.report import plot_image, plot_profile
from gcicorr.simulate import PRESETS, Simulator, write_campaign
from gcicorr.steps import BodyMaskStep, PointingStep
from gcicorr.toolkit import intensity_scale, locate_earth

CAMPAIGN = PRESETS["flight"].changed(
    schedule={"wfi_every_hours": 48, "scored_pairs": 1},
    nfi={"size": 512, "psf_radius": 18},
    wfi={"size": 256, "psf_radius": 14, "ripple_radius": 13},
)
"""At half size, so that the build takes seconds."""

GREYS = mpl.colormaps["gray"].with_extremes(bad="#e8710a")
GLOW = mpl.colormaps["magma"].with_extremes(bad="#3a6ea5")
SIGNED = mpl.colormaps["RdBu_r"].with_extremes(bad="0.8")
NIGHT = "#10131c"

Stages = dict[str, tuple[Frame, Frame]]


def run_stages(root: Path, channel: str) -> Stages:
    """Return a science frame before and after each slot of the default pipeline."""
    truth = min((root / "truth").glob(f"gci_{channel}_*"))
    frame, stages = gcicorr.read(root / "l1b" / truth.name.replace("truth", "l1b")), {}
    for slot, step in gcicorr.Pipeline.load().steps.items():
        stages[slot] = frame, (frame := step.run(frame, caldb=root / "cal"))
    return stages


def contrast(frame: Frame) -> np.ndarray:
    """Return a frame's excess over its median round Earth, in percent."""
    earth = locate_earth(frame)
    return 100 * (frame.data / radial_profile(frame.data, earth)(earth.radius) - 1)


def around(x: float, y: float, reach: int) -> tuple[slice, slice]:
    """Return the square about a pixel."""
    return tuple(slice(max(round(middle) - reach, 0), round(middle) + reach) for middle in (y, x))


def panels(images: dict[str, np.ndarray], label: str, box: Any = ..., **look: Any) -> Figure:
    """Show images side by side on one colour scale."""
    figure = Figure((3.3 * len(images) + 1, 3.5), dpi=90, layout="constrained")
    axes = figure.subplots(1, len(images))
    for ax, (title, image) in zip(axes, images.items(), strict=True):
        drawn = ax.imshow(image[box], origin="lower", interpolation="nearest", **look)
        ax.set(title=title, xticks=[], yticks=[])
    figure.colorbar(drawn, ax=axes, label=label, shrink=0.9)
    figure.supxlabel("Simulated data", fontsize="small", color="0.4")
    return figure


def before_after(stage: tuple[Frame, Frame], span: float, box: Any = ..., **look: Any) -> Figure:
    """Show a frame's contrast before and after a step."""
    images = dict(zip(("Before", "After"), map(contrast, stage), strict=True))
    return panels(images, "% over the radial median", box, norm=Normalize(-span, span), **look)


def most_crowded(frame: Frame, bit: DQ) -> tuple[slice, slice]:
    """Return the square inside the field that has the most pixels with a flag."""
    crowding = ndimage.uniform_filter(
        1.0 * frame.has(bit) - 9 * frame.has(DQ.OUTSIDE_FIELD | DQ.EARTH_DISK), 80
    )
    y, x = np.unravel_index(np.argmax(crowding), crowding.shape)
    return around(x, y, 40)


def draw_stripes(stage: tuple[Frame, Frame]) -> Figure:
    """Show the fine structure of a part of the field, and what was removed."""
    before, after = map(contrast, stage)
    smooth = ndimage.gaussian_filter(np.clip(np.nan_to_num(after), -20, 20), 8)  # Without stars.
    images = {"Before": before - smooth, "After": after - smooth, "Removed": before - after}
    return panels(images, "% of the signal", around(130, 256, 80), norm=Normalize(-7, 7), cmap=GREYS)


def draw_pointing(frame: Frame, caldb: Path) -> Figure:
    """Show the limb against where the WCS puts it, with an error of two pixels so that the eye can see it."""
    wrong, earth = frame.copy(), locate_earth(frame)
    wrong.wcs = frame.wcs.deepcopy()
    wrong.wcs.wcs.crpix += (2, 0)
    stage = wrong, PointingStep.call(wrong, caldb=caldb)
    return before_after(stage, 60, around(earth.x, earth.y, int(1.5 * earth.size)), cmap=SIGNED)


def draw_stars(wfi: Stages) -> Figure:
    """Show the most crowded field, with its stars masked and filled."""
    frames = (*wfi["star_mask"], wfi["fill_holes"][1])
    images = dict(zip(("Before", "Masked", "Filled"), map(contrast, frames), strict=True))
    box = most_crowded(frames[1], DQ.STAR)
    return panels(images, "% over the radial median", box, norm=Normalize(-10, 20), cmap=GREYS)


def draw_iph(stage: tuple[Frame, Frame]) -> Figure:
    """Show a whole frame on a logarithmic scale, and what was removed."""
    before, after = (frame.data for frame in stage)
    norm = LogNorm(np.nanmin(before) / 30, np.nanmax(before), clip=True)
    return panels({"Before": before, "After": after, "Removed": before - after}, "DN", norm=norm, cmap=GLOW)


def draw_airglow(stage: tuple[Frame, Frame]) -> Figure:
    """Show the radial profile of the limb."""
    figure, radii = Figure((7.6, 3.2), dpi=90, layout="constrained"), np.linspace(1.04, 1.4, 100)
    ax = figure.subplots()
    for label, frame in zip(("Before", "After"), stage, strict=True):
        ax.plot(radii, radial_profile(frame.data, locate_earth(frame))(radii), label=label)
    ax.set(xlabel="Tangent radius (Earth radii)", ylabel="DN", title="NFI's limb, simulated")
    ax.legend()
    return figure


def draw_moon() -> Figure:
    """Show the Moon in NFI, from a campaign in which it passes."""
    world = Simulator(PRESETS["moon"].changed(nfi={"size": 512}))
    views = (
        world.render(exposure) for exposure in world.schedule if exposure.scored and exposure.channel == "NFI"
    )
    frame, truth = next(view for view in views if view[1].moon.any())
    masked = BodyMaskStep.call(frame, override_psf=world.references().psf["NFI"])
    y, x = ndimage.center_of_mass(truth.moon)
    return before_after((frame, masked), 30, around(x, y, 45), cmap=GREYS)


def draw_flat(nfi: Stages, wfi: Stages) -> Figure:
    """Show the change that each channel's flat field makes."""
    changes = {name: stages["flat_field"] for name, stages in (("NFI", nfi), ("WFI", wfi))}
    images = {
        f"{name}: after over before": 100 * (new.data / old.data - 1) for name, (old, new) in changes.items()
    }
    return panels(images, "%", norm=Normalize(-2.5, 2.5), cmap=SIGNED)


@matplotlib.style.context("dark_background")
def draw_overview(nfi: Stages, wfi: Stages) -> Figure:
    """Show a WFI frame as L1B and as L1C, and the radial profiles of it and its NFI partner."""
    l1b, l1c = wfi["bad_pixels"][0], wfi["radiance"][1]
    before = l1c.copy()
    before.data = l1b.data * 4 * np.pi * intensity_scale(l1b) / l1c.meta["RESPONS"]
    before.mask = before.flags = None
    figure = Figure((13, 4.8), dpi=112, layout="constrained", facecolor=NIGHT)
    figure.get_layout_engine().set(h_pad=0.12, w_pad=0.1)
    left, middle, right = figure.subplots(1, 3, subplot_kw={"facecolor": NIGHT})
    look = {"norm": LogNorm(40, 5e4), "cmap": mpl.colormaps["inferno"].with_extremes(bad=NIGHT), "reach": 33}
    plot_image(left, before, colorbar=False, **look)
    plot_image(middle, l1c, **look)
    plot_profile(right, before, label="WFI, L1B", color="#8b95a8")
    plot_profile(right, l1c, label="WFI, L1C", color="#5cb3ff")
    plot_profile(right, nfi["radiance"][1], label="NFI, L1C", color="#ffa24d")
    left.set_title("In: L1B, with interplanetary glow")
    middle.set(title="Out: L1C, the exosphere alone", ylabel="")
    right.set(title="Radial profiles", ylabel="", box_aspect=1)
    right.grid(color="#262b36")
    right.legend(frameon=False)
    figure.suptitle("gcicorr on simulated data", fontweight="bold", fontsize=15)
    figure.draw_without_rendering()  # Ticks take their colours when they are first drawn.
    return figure


def draw_all(root: Path) -> Iterator[tuple[str, Figure]]:
    """Simulate and calibrate the campaign in `root`, and yield each figure with its name."""
    write_campaign(CAMPAIGN, root)
    gcicorr.add_references(root / "reference", caldb=root / "cal")
    gcicorr.process(root / "l1b", caldb=root / "cal", output_dir=root / "l1c")
    nfi, wfi = run_stages(root, "nfi"), run_stages(root, "wfi")
    earth = locate_earth(nfi["pointing"][1])
    yield "overview", draw_overview(nfi, wfi)
    defects = most_crowded(wfi["bad_pixels"][1], DQ.OUTLIER)
    yield "bad_pixels", before_after(wfi["bad_pixels"], 10, defects, cmap=GREYS)
    yield "stripe_subtract", draw_stripes(nfi["stripe_subtract"])
    yield "pointing", draw_pointing(nfi["pointing"][0], root / "cal")
    yield "star_mask", draw_stars(wfi)
    yield "body_mask", draw_moon()
    yield "flat_field", draw_flat(nfi, wfi)
    yield "iph_subtract", draw_iph(wfi["iph_subtract"])
    sharpened = dict(zip(("Before", "After"), (frame.data for frame in nfi["deblur"]), strict=True))
    edge = around(earth.x, earth.y + earth.size, 30)
    yield "deblur", panels(sharpened, "DN", edge, cmap=GLOW, norm=Normalize())
    yield "oob_subtract", draw_airglow(nfi["oob_subtract"])


def save_figures(folder: Path) -> None:
    """Write every figure as a PNG."""
    logging.getLogger("gcicorr").setLevel(logging.ERROR)  # The campaign has stray light on purpose.
    with tempfile.TemporaryDirectory() as root, warnings.catch_warnings():
        warnings.simplefilter("ignore", gcicorr.GcicorrWarning)
        for name, figure in draw_all(Path(root)):
            figure.savefig(folder / f"{name}.png")


def setup(app: Any) -> dict[str, bool]:
    """Make this a Sphinx extension."""

    def redraw(app: Any, error: Exception | None) -> None:
        if error is None and app.builder.format == "html":
            save_figures(Path(app.outdir) / "_images")

    app.connect("build-finished", redraw)
    return {"parallel_read_safe": True}


if __name__ == "__main__":
    save_figures(Path(__file__).parent / "images")
