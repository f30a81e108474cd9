"""The ``inherited_errors`` step."""

from collections.abc import Iterator

import numpy as np

from gcicorr import ErrorTerm, Frame, Observation, References
from gcicorr.algorithms.scene.limb import wings_error
from gcicorr.core.budget import limb_profile
from gcicorr.instrument.observation import view_of
from gcicorr.priors.budget import BudgetPriors
from gcicorr.priors.refine import RefinePriors
from gcicorr.toolkit import locate_earth
from gcicorr.toolkit.psf import flag_unreliable, limb_term

from .base import RefineStep

_HEIGHTS = 0.5 * 2.0 ** np.arange(10)
"""The heights above the limb, in pixels, at which the PSF's error is stated."""


class InheritedErrorsStep(RefineStep):
    """State the errors that the making of an L1C image left in it, and that refining cannot remove.

    They are those of the PSF near the limb, of the airglow's subtraction, and of the flat field. An error
    that the image states already is kept. Earth's disk, and what its blur reaches, is flagged UNRELIABLE.
    """

    name = "inherited_errors"
    optional_references = ("priors",)

    def refine(self, ccd: Frame, refs: References) -> None:
        channel, view, priors = Observation.of(ccd).channel, view_of(ccd), refs.priors_of(RefinePriors)
        stated = {term.kind for term in ccd.budget if term.owner}
        terms = _assumed_terms(channel, view.pixels_per_radius, priors, refs.priors_of(BudgetPriors))
        ccd.add_error(*(term for term in terms if term.kind not in stated))
        if (earth := locate_earth(ccd)) and not ccd.verdict.get("unresolved_limb"):
            degrees = priors.wfi_psf_width if channel == "WFI" else priors.nfi_psf_width
            flag_unreliable(ccd, earth, max(np.radians(degrees) / view.camera.scale, 1.0))


def _assumed_terms(
    channel: str, pixels_per_radius: float, priors: RefinePriors, general: BudgetPriors
) -> Iterator[ErrorTerm]:
    """Yield the terms. Each is the same in every image of a camera, but for the airglow, which changes."""
    radii, errors = 1 + _HEIGHTS / pixels_per_radius, wings_error(_HEIGHTS, np.pi * priors.limb_light)
    yield limb_term("limb", radii, errors, "assumed", "the PSF with which it was deblurred", shared=True)
    size, what = general.unmeasured_flat, "the flat field"
    yield ErrorTerm("flat", size, "fraction", "assumed", True, pattern="patchy", description=what)
    if channel == "NFI":
        profile, what = limb_profile(priors.airglow_height), "the oxygen airglow that was subtracted"
        yield ErrorTerm(
            "oob", priors.airglow, "fraction", "assumed", False, profile=profile, description=what
        )
