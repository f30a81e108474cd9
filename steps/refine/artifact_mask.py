"""The ``artifact_mask`` step."""

import numpy as np

from gcicorr import DQ, Frame, References, parameter
from gcicorr.algorithms.refine.artifacts import find_artifacts
from gcicorr.algorithms.refine.scene import fit_scene
from gcicorr.toolkit import locate_earth

from .base import RefineStep, is_deblurred_by_gcicorr

_SEARCHED_BEFORE = 2.0
"""The factor on the threshold for a product of ours. Its L1B was searched with the PSF, which tells stars
from real detail better than anything can after deblurring."""


class ArtifactMaskStep(RefineStep):
    """Mask the stars, hot pixels and particle tracks that are left in an L1C image.

    It needs no PSF. A lone spike is flagged OUTLIER, as is a source that rings like a deblurred hot pixel.
    Any other is flagged STAR. Waves, broad patches and the limb are left alone. For gcicorr's own products,
    which have been searched already, the threshold is doubled.
    """

    name = "artifact_mask"

    threshold: float = parameter(5.0, "The smallest significance, in units of the image's scatter.", gt=2)

    def refine(self, ccd: Frame, refs: References) -> None:
        earth = locate_earth(ccd)
        scene = fit_scene(ccd.data, earth)
        scores, threshold = scene.scores, self.threshold
        if ccd.sigma is not None and is_deblurred_by_gcicorr(ccd):
            threshold *= _SEARCHED_BEFORE
            # Its own uncertainty is larger than the scene's where deblurring restored real detail.
            scores = scores * np.minimum(scene.sigma / np.maximum(ccd.sigma, scene.sigma), 1)
        else:  # A first estimate, for the steps up to noise_measure.
            ccd.sigma = scene.sigma
            ccd.update_noise(is_measured=False)
        found = find_artifacts(scores, earth, threshold=threshold, filled=ccd.has(DQ.INTERPOLATED))
        ccd.flag(found.stars, DQ.STAR | DQ.DO_NOT_USE)
        ccd.flag(found.outliers, DQ.OUTLIER | DQ.DO_NOT_USE)
        ccd.meta["NARTIFAC"] = found.sources, "Stars, hot pixels and tracks masked in the L1C"
