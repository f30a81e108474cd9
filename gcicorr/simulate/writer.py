"""A simulated campaign as files."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
from astropy.io import fits

from gcicorr.frame import Frame
from gcicorr.io.atomic import atomic_path
from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.simulator import Simulator


def write_campaign(
    campaign: Campaign,
    directory: str | Path,
    *,
    format: Literal["fits", "netcdf"] = "fits",
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Write ``l1b/``, ``reference/``, ``truth/`` and ``campaign.yaml``, replacing files of the same names.

    Parameters
    ----------
    format
        One FITS file a frame, or one netCDF file a channel and day. Truth is always FITS.
    progress
        Called after each frame with the number done and the total.
    """
    simulator, folder = Simulator(campaign), Path(directory)
    schedule = simulator.schedule
    for name in ("l1b", "truth"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    simulator.references().write(folder / "reference")
    for done, exposure in enumerate(schedule, 1):
        frame, truth = simulator.render(exposure)
        if exposure.scored:
            _save(truth.to_hdus(), folder / "truth" / f"{exposure.stem}_truth.fits")
        _save(_l1b_hdu(frame), folder / "l1b" / f"{exposure.stem}_l1b.fits")
        if progress:
            progress(done, len(schedule))
    with atomic_path(folder / "campaign.yaml") as partial:
        partial.write_text(campaign.to_yaml(), encoding="utf-8")


def _l1b_hdu(frame: Frame) -> fits.PrimaryHDU:
    """Return a bare image with zeros outside the field, as the earlier levels deliver it."""
    header = frame.wcs.to_header() + frame.meta
    header.remove("MJDREF", ignore_missing=True)
    header["BUNIT"] = "DN"
    return fits.PrimaryHDU(np.nan_to_num(frame.data), header)


def _save(hdus: fits.HDUList | fits.PrimaryHDU, path: Path) -> None:
    with atomic_path(path) as partial:
        hdus.writeto(partial)
