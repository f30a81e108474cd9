"""The ``cross_cal_fit_published`` calibration."""

from gcicorr import parameter

from ..cross_cal_fit import CrossCalFit


class PublishedCrossCalFit(CrossCalFit):
    """Measure relative responsivities as the paper does: as ratios of mean signal beyond 2 Earth radii.

    Unlike ``cross_cal_fit``, it allows neither for the PSF, nor for stray light, nor for the Sun's change.
    """

    name = "cross_cal_fit_published"
    pipeline = "l1b_to_l1c_published"
    optional_summary_references = ()
    optional_references = ()
    robust = False

    max_scatter: float = parameter(
        0.2, "Reject a pair whose ratio varies over the sky by more than this fraction.", gt=0
    )
    average: bool = parameter(False, "Keep one mean of each day's pairs of a kind, instead of every pair.")
