"""The ``stripe_subtract`` step."""

from dataclasses import dataclass

from gcicorr import DQ, ErrorTerm, Frame, References, Step, card, parameter
from gcicorr.algorithms.detector.tracks import find_tracks
from gcicorr.algorithms.stripes.fit import Stripes, fit_stripes
from gcicorr.algorithms.stripes.profile import Disk
from gcicorr.geometry.sunward import sunward
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated
from gcicorr.priors.detector import DetectorPriors
from gcicorr.toolkit import ensure_uncertainty, view_of
from gcicorr.toolkit.detector_checks import check_stripes
from gcicorr.toolkit.noise import mask_outliers, remeasure_noise

LAYER = "STRIPING"
"""The layer that holds what was removed."""

_STRONG = 0.8
"""The rms, over a pixel's noise, from which stripes inflate the measured noise by 5% and hide tracks."""


@dataclass(frozen=True)
class SubtractedStripes:
    """What ``stripe_subtract`` found, as in `Stripes`."""

    angle: float = card("STRIPANG", "[deg] Detector's rows, from +x towards +y")
    boundary: float = card("STRIPMID", "[pix] From the centre to where halves meet")
    rms: float = card("STRIPRMS", "Rms of the stripes, over a pixel's noise")
    step: float = card("STRIPSTP", "Step between halves, over a pixel's noise")
    error: float = card("STRIPERR", "Error left in a stripe, over a pixel's noise")
    significance: float = card("STRIPSIG", "Significance of the stripes, in sigma")
    crossing_rms: float | None = card("STRIPROW", "Rms of crossing stripes, over a pixel's noise", None)


class StripeSubtractStep(Step):
    """Subtract the offsets of the detector's columns in each half, and the step between the halves.

    They may run at any angle, and narrow stripes that cross them are removed too. A band that is too broad
    and bright to be stripes may be real, and stays. The image's total is kept, and what was removed becomes
    the layer STRIPING. An image without significant stripes is left as it is. It works on any 2-D image.
    """

    name = "stripe_subtract"
    optional_references = ("priors",)
    precedes = ("deblur",)

    angle: float | None = parameter(
        None,
        "The angle of the detector's rows, from +x towards +y: 0 for stripes along y. None measures it.",
        unit="deg",
        ge=-360,
        le=360,
    )
    threshold: float = parameter(6.0, "The minimum significance of stripes, in sigma.", gt=0)

    def process(self, ccd: Frame, refs: References) -> Frame:
        priors = refs.priors_of(DetectorPriors)
        stripes = fit_stripes(
            ccd.data,
            ensure_uncertainty(ccd),
            disk=_disk(ccd),
            priors=priors,
            **self.only("angle", "threshold"),
        )
        ccd.meta["STRIPED"] = stripes is not None or LAYER in ccd.layers, "Stripes were found and subtracted"
        if stripes is None:
            return ccd
        ccd.data -= stripes.image
        if stripes.rms > _STRONG:
            remeasure_noise(ccd)
            _mask_hidden_tracks(ccd)
        ccd.layers[LAYER] = stripes.image + ccd.layers[LAYER] if LAYER in ccd.layers else stripes.image
        _record(ccd, stripes)
        check_stripes(ccd, stripes, priors)
        return ccd


def _mask_hidden_tracks(ccd: Frame) -> None:
    """Finish the work of ``bad_pixels``, if it has run: it cannot see faint tracks among strong stripes."""
    if ccd.was_corrected("bad_pixels"):
        sigma = ensure_uncertainty(ccd)
        mask_outliers(ccd, find_tracks(ccd.data, sigma, ccd.has(DQ.OUTLIER), area=ccd.noise.area))


def _record(ccd: Frame, stripes: Stripes) -> None:
    """Describe the stripes in a frame's header, and state the error that they leave."""
    ccd.store(
        SubtractedStripes(
            round(stripes.angle, 3),
            round(stripes.boundary, 1),
            round(stripes.rms, 3),
            round(stripes.step, 3),
            round(stripes.error, 3),
            round(stripes.significance, 1),
            round(stripes.crossing.rms, 3) if stripes.crossing else None,
        )
    )
    ccd.add_error(
        ErrorTerm(
            "stripes",
            stripes.broad_error,
            "image",
            "measured",
            shared=False,
            pattern="patchy",
            description="what is left of the stripes",
        )
    )


def _disk(ccd: Frame) -> Disk | None:
    """Return Earth's disk, if it is near enough to the image for its exosphere to be steep there."""
    if (view := if_stated(view_of, ccd)) is None:
        return None
    (x, y), (rows, cols) = view.earth_pixel, ccd.shape
    if not (abs(x - cols / 2) < cols and abs(y - rows / 2) < rows):
        return None
    sun_x, sun_y, _ = sunward(view, if_stated(keywords.start_time, ccd.meta))
    return Disk(x, y, view.pixels_per_radius, complex(sun_x, sun_y))
