"""A rendered exposure, from which any number of noisy frames are read out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy import units as u
from astropy.io import fits

from gcicorr.core.frame import DQ, Frame
from gcicorr.geometry.clock import iso
from gcicorr.instrument.keywords import POSITION_KEYS
from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.detector import Detector
from gcicorr.simulate.pointing import Pointing
from gcicorr.simulate.readout import Readout
from gcicorr.simulate.schedule import Exposure
from gcicorr.simulate.seeds import generator
from gcicorr.simulate.truth import Truth


@dataclass(frozen=True, eq=False)
class Scene:
    """One exposure before noise.

    Attributes
    ----------
    pointing
        The camera as the WCS describes it, which is without the pointing error.
    position
        The spacecraft at mid-exposure, geocentric km on ICRS axes.
    expected
        The mean DN of each pixel, also outside the field. It has every flaw but saturation.
    sources
        The DN that stars, planets and the Moon would give a perfect detector.
    """

    campaign: Campaign
    exposure: Exposure
    pointing: Pointing
    position: np.ndarray
    expected: np.ndarray
    truth: Truth
    sources: np.ndarray | float = 0.0

    def frame(self, realisation: int | None = 0) -> Frame:
        """Return the L1B frame as `gcicorr.read` would. Each number gives other noise; None gives none."""
        exposure, field = self.exposure, self.truth.field
        data = np.full(field.shape, np.nan, np.float32)
        if realisation is None:
            data[field] = self.expected[field]
        else:
            random = generator(self.campaign.seed, "noise", *exposure.identity, realisation)
            data[field] = self._readout.add_noise(self.expected, random)
        np.minimum(data, self._readout.saturation, out=data)
        frame = Frame(data, unit=u.DN, meta=self._header(), wcs=self.pointing.wcs(), mask=~field)
        frame.flag(~field, DQ.DO_NOT_USE | DQ.OUTSIDE_FIELD)
        return frame

    @cached_property
    def _readout(self) -> Readout:
        return Readout(self.campaign, Detector(self.campaign, self.pointing.instrument), self.exposure)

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
        if np.isfinite(self._readout.saturation):
            header["SATURATE"] = (self._readout.saturation, "[DN] Level at which a pixel saturates")
        header["SIMULATE"] = (True, "Simulated, not flight data")
        return header
