"""A rendered exposure, from which any number of noisy frames are read out."""

from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.io import fits

from gcicorr.core.frame import DQ, Frame
from gcicorr.geometry.clock import iso
from gcicorr.io.keywords import POSITION_KEYS
from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.pointing import Pointing
from gcicorr.simulate.schedule import Exposure
from gcicorr.simulate.seeds import generator
from gcicorr.simulate.truth import Truth


@dataclass(frozen=True, eq=False)
class Scene:
    """One exposure before noise.

    Attributes
    ----------
    position
        The spacecraft at mid-exposure, geocentric km on ICRS axes.
    expected
        The mean DN of each pixel, also outside the field.
    """

    campaign: Campaign
    exposure: Exposure
    pointing: Pointing
    position: np.ndarray
    expected: np.ndarray
    truth: Truth

    def frame(self, realisation: int | None = 0) -> Frame:
        """Return the L1B frame as `gcicorr.read` would. Each number gives other noise; None gives none."""
        exposure, field = self.exposure, self.truth.field
        values = self.expected[field]
        if realisation is not None:
            identity = (exposure.channel, exposure.filter, iso(exposure.start), str(exposure.pointing))
            random = generator(self.campaign.seed, "noise", *identity, realisation)
            values = self.pointing.instrument.detect(values, random)
        data = np.full(field.shape, np.nan, np.float32)
        data[field] = values
        frame = Frame(data, unit=u.DN, meta=self._header(), wcs=self.pointing.wcs(), mask=~field)
        frame.flag(~field, DQ.DO_NOT_USE | DQ.OUTSIDE_FIELD)
        return frame

    def _header(self) -> fits.Header:
        exposure, detector = self.exposure, self.pointing.instrument.settings
        header = fits.Header()
        header.update(INSTRUME="GCI", LEVEL="L1B", CHANNEL=exposure.channel, FILTER=exposure.filter)
        header["DATE-OBS"] = (iso(exposure.start), "Start of the exposure, UTC")
        header["EXPTIME"] = (float(exposure.seconds), "[s]")
        for key, value in zip(POSITION_KEYS, self.position, strict=True):
            header[key] = (float(value), "[km] Spacecraft at mid-exposure")
        if self.campaign.noise_keywords:
            header["DNVAR"] = (float(detector.dnvar), "Variance = DNVAR x DN + RDNOISE^2")
            header["RDNOISE"] = (float(detector.rdnoise), "[DN]")
        header["SIMULATE"] = (True, "Simulated, not flight data")
        return header
