"""Draw refine.png from a simulated imitation of one public WFI image: python docs/images/refine.py."""

import warnings
from pathlib import Path

from matplotlib.figure import Figure

import gcicorr
from gcicorr.core.units import PHOTONS_PER_RAYLEIGH
from gcicorr.simulate import PRESETS, Exposure, Simulator, imitate_official


def main() -> None:
    """Show what the image holds besides the true exosphere, before and after refining."""
    campaign = PRESETS["flight"].changed(official={"ratio": 1, "floor": (60, 60), "floor_pattern": 15})
    before, truth = imitate_official(Simulator(campaign).scene(Exposure("WFI", "LyaN", campaign.start, 3600)))
    with warnings.catch_warnings(action="ignore"):
        after = gcicorr.Pipeline.load("l1c_refine").call(before)
    images = {
        "As downloaded, less the truth": before.data - truth.exosphere,
        "The layer BACKGROUND": after.layers["BACKGROUND"] + 0 * after.data,
        "Refined, less the truth": after.data - truth.exosphere,
    }
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        shown = axes.imshow(image / PHOTONS_PER_RAYLEIGH, cmap="RdBu_r", vmin=-120, vmax=120)
        axes.set(title=title, xticks=[], yticks=[])
    figure.colorbar(shown, ax=figure.axes, label="Rayleigh (simulated)")
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)


if __name__ == "__main__":
    main()
