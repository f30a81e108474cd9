"""The ``artifact_mask`` step."""

import numpy as np

from gcicorr import DQ, Frame, References, parameter
from gcicorr.algorithms.refine.artifacts import find_artifacts
from gcicorr.algorithms.refine.scene import fit_scene
from gcicorr.toolkit import locate_earth

from .base import RefineStep, is_deblurred_by_gcicorr


class ArtifactMaskStep(RefineStep):
    """Mask the stars, hot pixels and particle tracks that are left in an L1C image.

    It needs no PSF. A source that rings, as a deblurred hot pixel does, is flagged OUTLIER, and any other
    STAR. Waves and the limb are left alone.
    """

    name = "artifact_mask"

    threshold: float = parameter(5.0, "The least significance, in units of the image's scatter.", gt=2)

    def refine(self, ccd: Frame, refs: References) -> None:
        earth = locate_earth(ccd)
        scene = fit_scene(ccd.data, earth)
        scores = scene.scores
        if ccd.sigma is not None and is_deblurred_by_gcicorr(ccd):  # It is larger where detail is real.
            scores = scores * np.minimum(scene.sigma / np.maximum(ccd.sigma, scene.sigma), 1)
        else:  # A first estimate, for the steps up to noise_measure.
            ccd.sigma = scene.sigma
            ccd.meta["NOISEFIT"] = False, "The noise's spectrum was measured"
        found = find_artifacts(scores, earth, filled=ccd.has(DQ.INTERPOLATED), threshold=self.threshold)
        ccd.flag(found.stars, DQ.STAR | DQ.DO_NOT_USE)
        ccd.flag(found.outliers, DQ.OUTLIER | DQ.DO_NOT_USE)
        ccd.meta["NARTIFAC"] = found.sources, "Stars, hot pixels and tracks masked in the L1C"
