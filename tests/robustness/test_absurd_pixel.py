"""No single pixel, whatever its value, moves a pixel 30 pixels away by more than its noise."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import gcicorr
from gcicorr.testing import sample_image, sample_references
from gcicorr.toolkit import ensure_uncertainty, view_of

pytestmark = pytest.mark.filterwarnings("ignore::gcicorr.GcicorrWarning")
REACH = 30
LARGEST = float(np.finfo(np.float32).max)
POWERS = st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([-1, 1]), st.integers(2, 38))
ABSURD = POWERS | st.sampled_from([0.0, np.nan, np.inf, -np.inf, LARGEST, -LARGEST])


class Case:
    """A simulated frame with its noise stated in one of three ways, and the product that it gives."""

    def __init__(self, channel, noise):
        self.image, self.pipeline = sample_image(channel), gcicorr.Pipeline.load()
        self.references = sample_references(self.pipeline, channel)
        if noise == "UNCERT":
            self.image.sigma = ensure_uncertainty(self.image.copy())
        if noise != "DNVAR":
            del self.image.meta["DNVAR"], self.image.meta["RDNOISE"]
        self.clean = self.pipeline.call(self.image, **self.references)
        # In order of radius, so that a fraction of the list means the disk, the limb or the field's edge.
        inside = np.argwhere(~self.image.mask)
        self.pixels = inside[np.argsort(view_of(self.image).radius[tuple(inside.T)], kind="stable")]


@pytest.fixture(scope="module", params=["NFI DNVAR", "NFI fitted", "WFI UNCERT", "WFI fitted"])
def case(request):
    return Case(*request.param.split())


@settings(max_examples=8)
@given(value=ABSURD, place=st.floats(0, 1), in_uncertainty=st.booleans())
@example(value=-1e31, place=0.14, in_uncertainty=False)
@example(value=LARGEST, place=1.0, in_uncertainty=False)
def test_one_pixel_spoils_nothing_far_away(case, value, place, in_uncertainty):
    row, col = case.pixels[round(place**2 * (len(case.pixels) - 1))]
    image = case.image.copy()
    (image.sigma if in_uncertainty and image.sigma is not None else image.data)[row, col] = value
    product, clean = case.pipeline.call(image, **case.references), case.clean
    rows, cols = np.indices(image.shape)
    far = (np.hypot(rows - row, cols - col) >= REACH) & ~clean.mask
    assert np.mean(product.mask[far]) < 1e-3
    assert np.nanmax(np.abs(product.data - clean.data)[far] / clean.sigma[far]) < 1
