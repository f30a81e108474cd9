"""Made-up references, for users who ask for them because the real ones are not public."""

from pathlib import Path

from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.instrument import Instrument
from gcicorr.simulate.references import SuppliedReferences, true_responsivities


def write_standins(directory: str | Path) -> list[Path]:
    """Write a PSF for each channel and a responsivity table, all marked as stand-ins.

    They describe the simulator's full-size instrument. Radiances made with them are not calibrated.
    """
    defaults = Campaign()
    instruments = [Instrument("NFI", defaults.nfi), Instrument("WFI", defaults.wfi)]
    psfs = {instrument.name: instrument.psf() for instrument in instruments}
    return SuppliedReferences(psfs, true_responsivities(instruments), {}, standin=True).write(directory)
