"""The references that come with a simulated campaign, and their files."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np
from astropy.io import fits

from gcicorr.geometry.clock import iso
from gcicorr.instrument.names import FILTERS
from gcicorr.io.atomic import atomic_path
from gcicorr.io.tables.reader import write_csv
from gcicorr.simulate.instrument import WAVELENGTHS, Instrument

Responsivities = dict[tuple[str, str, int], float]

FILE_NAMES = {
    "NFI": "psf_nfi.fits",
    "WFI": "psf_wfi.fits",
    "responsivity": "responsivity.csv",
    "solar_flux": "solar_flux.csv",
}


@dataclass(frozen=True, eq=False)
class SuppliedReferences:
    """What the pipeline is told about the instrument and the Sun, errors included.

    Attributes
    ----------
    psf
        By channel.
    responsivity
        DN cm2/photon by channel, filter and wavelength.
    solar_flux
        Photons/s/cm2/A at the centre of the line, by time. If it is empty, no file is written for it.
    standin
        Whether the files mark the PSFs and responsivities as stand-ins.
    ageing
        By date and channel, the factor on `responsivity`. If it is empty, the table has no dates.
    """

    psf: dict[str, np.ndarray]
    responsivity: Responsivities
    solar_flux: dict[datetime, float]
    standin: bool = False
    ageing: dict[datetime, dict[str, float]] = field(default_factory=dict)

    def write(self, directory: str | Path) -> list[Path]:
        """Write the files that ``gcicorr caldb add`` takes, and return their paths."""
        folder = Path(directory)
        folder.mkdir(parents=True, exist_ok=True)
        paths = [self._write_psf(channel, folder / FILE_NAMES[channel]) for channel in self.psf]
        paths.append(self._write_responsivity(folder / FILE_NAMES["responsivity"]))
        return [*paths, self.write_solar_flux(folder)] if self.solar_flux else paths

    def write_solar_flux(self, folder: Path) -> Path:
        """Write only the solar flux into a folder that exists, and return its path."""
        fluxes = [(iso(time), f"{flux:.6e}") for time, flux in self.solar_flux.items()]
        write_csv(path := folder / FILE_NAMES["solar_flux"], [("time", "line_center_flux"), *fluxes])
        return path

    def _write_responsivity(self, path: Path) -> Path:
        columns, table = ["channel", "filter", "wavelength", "responsivity"], self.responsivity.items()
        rows: list[tuple[object, ...]] = [(*key, f"{value:.7g}") for key, value in table]
        if self.ageing:
            columns.append("date")
            rows = [
                (*key, f"{value * factors[key[0]]:.7g}", iso(date))
                for date, factors in self.ageing.items()
                for key, value in table
            ]
        if self.standin:
            columns, rows = [*columns, "standin"], [(*row, 1) for row in rows]
        write_csv(path, [columns, *rows])
        return path

    def _write_psf(self, channel: str, path: Path) -> Path:
        header = fits.Header({"REFTYPE": "psf", "CHANNEL": channel, "SIMULATE": True})
        if self.standin:
            header["STANDIN"] = (True, "Made up, not a flight calibration")
        with atomic_path(path) as partial:
            fits.writeto(partial, self.psf[channel], header)
        return path


def true_responsivities(instruments: Iterable[Instrument]) -> Responsivities:
    """Return the responsivity of every filter that lets light through, at each line."""
    return {
        (instrument.name, name, wavelength): instrument.responsivity(name, wavelength)
        for instrument in instruments
        for name in FILTERS
        for wavelength in WAVELENGTHS
        if name != "Blocked"
    }


def misjudged(true: Responsivities, percent: float, random: np.random.Generator) -> Responsivities:
    """Return responsivities off by 0.5 to 1.5 times `percent`, either way, except LyaN at 1216 A."""
    errors = percent / 100 * random.uniform(0.5, 1.5, len(true)) * random.choice([-1, 1], len(true))
    return {
        key: value if key[1:] == ("LyaN", 1216) else float(value * (1 + error))
        for (key, value), error in zip(true.items(), errors, strict=True)
    }
