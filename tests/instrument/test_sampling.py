import pytest
from astropy.io import fits

from gcicorr.instrument.sampling import Sampling


@pytest.mark.parametrize(
    "cards",
    [
        {"OVERSAMP": 4},
        {"DET_SAMP": 4},
        {"PSF_SAMP": 0.25},
        {"PIXSCALE": 3.0},
        {"PIXSCALE": (3000.0, "[mas]")},
        {"PIXELSCL": (3 / 3600, "degrees a sample")},
        {"CD1_2": 0.05, "CD2_1": -0.05, "CUNIT1": "arcmin"},
        {"CDELT1": 0.25, "CUNIT1": "pixel"},
    ],
)
def test_four_samples_across_a_pixel_of_twelve_arcseconds(cards):
    header = fits.Header()
    header.update(cards)
    sampling = Sampling.from_header(header)
    assert sampling.oversampling * sampling.factor_to(12.0) == pytest.approx(4)
