"""Plain words for the names that steps, references and header keywords have inside gcicorr."""

import math
import re

from gcicorr.core.budget import LIMB_RADIUS, ErrorTerm
from gcicorr.report import style

NAMES = {
    "artifact_fill": "filling of masked pixels",
    "artifact_mask": "masking of stars and hot pixels",
    "background_fit": "fit of the residual background",
    "background_subtract": "removal of the residual background",
    "bad_pixels": "masking of bad pixels",
    "body_mask": "masking of the Moon and planets",
    "burn_in": "search for burn-in",
    "burn_in_fit": "search for burn-in",
    "centre_fit": "fit of Earth's position",
    "centre_series": "series of Earth's positions",
    "channel_ratio": "ratio of the cameras",
    "channel_tie": "tie between the cameras",
    "channel_tie_fit": "fit of the cameras' ratio",
    "cross_cal": "cross-calibration",
    "cross_cal_fit": "fit of the cross-calibration",
    "deblur": "deblurring",
    "fill_holes": "filling of masked pixels",
    "flat_field": "flat field",
    "flat_image": "supplied flat field",
    "hot_pixel_fit": "search for hot pixels",
    "hot_pixels": "map of hot pixels",
    "image_check": "check of the image",
    "inherited_errors": "errors of the official product",
    "iph_map": "map of interplanetary hydrogen",
    "iph_subtract": "removal of interplanetary hydrogen",
    "noise_measure": "measurement of the noise",
    "oob": "airglow model",
    "oob_fit": "fit of the airglow",
    "oob_subtract": "removal of airglow",
    "psf": "point-spread function",
    "psf_fit": "fit of the point-spread function",
    "radiance": "conversion to radiance",
    "residual_background": "residual background",
    "solar_flux": "solar flux",
    "star_mask": "masking of stars",
    "star_trend": "trend of the stars",
    "star_trend_fit": "fit of the stars' trend",
    "stripe_subtract": "removal of stripes",
}
"""For each slot, calibration and kind of reference whose name does not read as it is."""

_KEYWORDS = {
    "SYSADD": "the error of the zero level",
    "SYSIPH": "the error of the interplanetary hydrogen",
    "SYSOOB": "the error of the airglow",
    "SYSRESP": "the error of the scale",
    "SYSLIMB": "the error at the limb",
    "FLATERR": "the error of the flat field",
    "POINTERR": "the error of the pointing",
    "EXPTIME": "the exposure time",
    "UNCERT": "the pixels' uncertainty",
    "IPH_EXTRAPOLATED": "'IPH poorly known'",
    "OOB": "airglow",
}
_INTERNAL = re.compile(
    r"'gcicorr [^']*'|(?<![\w./=-])(?:[a-z]+(?:_[a-z]+)+|oob|psf|[A-Z_]{3,})(?![\w=@/-]|\.\w)"
)
"""A command, which must stay as it is, or a name that is no part of an option or of a file's name."""


def plain_name(name: str) -> str:
    """Return a slot, a kind of reference or a finding in words, with a capital."""
    return capitalised(NAMES.get(name, name.replace("_", " ")))


def plain_text(text: str) -> str:
    """Return a message with words in place of the internal names that it holds."""
    words = NAMES | _KEYWORDS
    return _INTERNAL.sub(lambda match: words.get(match[0], match[0]), text)


def capitalised(text: str) -> str:
    """Return text with a capital first letter, and the others as they are."""
    return text[:1].upper() + text[1:]


def figures(number: float, digits: int = 3) -> str:
    """Return a number to a few significant digits, or whole if it is in the thousands."""
    return f"{number:,.0f}" if 999 <= abs(number) < 1e6 else f"{number:z.{digits}g}"


def sentence(text: str) -> str:
    """Return a message as a sentence, in plain words."""
    return capitalised(plain_text(text)).rstrip(".") + "."


def radii_text(inner: float | None, outer: float | None) -> str:
    """Return a range of tangent radii in words. None is no bound."""
    has_inner, has_outer = (inner or 0) > 1, (outer or math.inf) < math.inf
    if has_inner and has_outer:
        return f"{inner:.3g} to {outer:.3g}"
    return f"beyond {inner:.3g}" if has_inner else f"within {outer:.3g}" if has_outer else "all"


def error_source(term: ErrorTerm) -> str:
    """Return what a systematic error comes from."""
    return capitalised(plain_text(term.description or term.name.replace("_", " ")))


def error_size(term: ErrorTerm, *sizes: float) -> str:
    """Return a size of a term in Rayleigh. Two further sizes are a range, which follows in brackets."""
    first, *ends = (figures(size * (100 if term.unit == "fraction" else 1), 2) for size in sizes)
    text = first + {"image": " R", "fraction": "%", "pixel": " pixels"}[term.unit]
    if term.layer:
        text += f" of the {style.LAYER_NAMES.get(term.layer, term.layer)}"
    elif term.kind == "limb" and term.profile:
        text += f" at {LIMB_RADIUS} radii"
    return f"{text} ({ends[0]} to {ends[1]})" if len(set(ends)) > 1 else text
