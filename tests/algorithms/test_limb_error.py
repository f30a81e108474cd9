import numpy as np

from gcicorr.algorithms.scene.limb import HEIGHTS, limb_error, wings_error


def test_the_closed_form_is_what_missing_wings_leave_above_an_edge():
    width, radius = 0.5, np.hypot(*np.ogrid[-300:301, -300:301])
    wings = width / (2 * np.pi * np.hypot(radius, width) ** 3)  # Its line-spread function is a Lorentzian.
    wings[300, 300] -= wings.sum()
    above = (HEIGHTS >= 3) & (HEIGHTS <= 15)
    error = limb_error(np.clip(0.5 - HEIGHTS, 0, 1), wings[None])
    np.testing.assert_allclose(error[above], wings_error(HEIGHTS[above], width), rtol=0.08)
