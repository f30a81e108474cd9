"""What is known of a frame's random errors, beyond their size in each pixel."""

from dataclasses import dataclass

import numpy as np

from gcicorr.core.correlation import MAX_TABLE_LAG, OFF_AXIS_LAGS, NoiseCorrelation
from gcicorr.core.state import card, cards


def _numbered(keyword: str, comment: str, count: int) -> dict[str, str]:
    return {keyword.format(number): comment.format(number) for number in range(1, count + 1)}


@dataclass(frozen=True)
class NoiseState:
    """The noise of a frame. Get it from `Frame.noise`, which only reads.

    `gcicorr.toolkit.ensure_uncertainty` measures the input's noise, and a step that filters the image states
    the result's with `gcicorr.toolkit.record_correlation`. None is a value that no step has set.

    Attributes
    ----------
    is_measured
        Whether the spectrum of the input's noise was measured. If false, the noise is taken to be white.
    scale
        The measured noise of a pixel over the stated one, if the uncertainty was rescaled to it.
    gain, floor, flat
        The model that was fitted to an input that stated no noise, in the input's unit:
        variance = floor^2 + gain x signal + (flat x signal)^2.
    input_x, input_y, input_diagonal
        The coefficients of `input_correlation`.
    stated_area
        `area`, if a step or the file stated one.
    lags
        The correlation coefficient of the present errors of pixels 1, 2, ... apart along an axis.
    off_axis
        The same at lags off the axes, where they cannot be interpolated from `lags`. See `covariance`.
    rms
        The standard deviation of the noise over the uncertainty. It is above 1 if the noise has heavy tails.
    cutoff
        The frequency, in cycles a pixel, at which the step ``deblur`` restored half of a faint wave.
    """

    is_measured: bool | None = card("NOISEFIT", "The noise's spectrum was measured", None)
    scale: float | None = card("NOISESCL", "Measured noise of a pixel over the stated one", None)
    gain: float | None = card("FITVAR", "Fitted: variance = FITVAR x signal + FITNOISE^2", None)
    floor: float | None = card("FITNOISE", "Both are in the unit of the input image", None)
    flat: float | None = card("FITFLAT", "The variance also has (FITFLAT x signal)^2", None)
    input_x: tuple[float, ...] = cards(
        _numbered("NOISEX{}", "Input noise: correlation {} px apart in x", MAX_TABLE_LAG)
    )
    input_y: tuple[float, ...] = cards(
        _numbered("NOISEY{}", "Input noise: correlation {} px apart in y", MAX_TABLE_LAG)
    )
    input_diagonal: tuple[float, ...] = cards(
        _numbered("NOISED{}", "Input noise: diagonal excess {} of correlation", MAX_TABLE_LAG)
    )
    stated_area: float | None = card("CORRAREA", "Sum of the noise's correlation over all lags", None)
    lags: tuple[float, ...] = cards(_numbered("CORR{}", "Correlation of errors {} px apart", 999))
    off_axis: tuple[float, ...] = cards(
        {f"CORR{y}_{x}": f"Correlation of errors {y} by {x} px apart" for y, x in OFF_AXIS_LAGS}
    )
    rms: float | None = card("CORRRMS", "Rms of the noise over UNCERT, which covers 68%", None)
    cutoff: float | None = card("DBCUTOFF", "[1/pix] Half-amplitude point of the base band", None)

    @property
    def is_settled(self) -> bool:
        """Whether a step has decided how the errors correlate, so that it is not measured again."""
        return self.is_measured is not None or self.stated_area is not None

    @property
    def is_from_deblur(self) -> bool:
        """Whether the uncertainty is the one that the step ``deblur`` worked out, with restored detail."""
        return self.cutoff is not None

    @property
    def input_correlation(self) -> NoiseCorrelation:
        """How the detector's noise correlates, before any deblurring. It is white until it is measured."""
        return NoiseCorrelation(self.input_x, self.input_y, self.input_diagonal)

    @property
    def area(self) -> float:
        """The present correlation summed over all lags: a mean of N pixels has area / N of the variance."""
        return 1.0 if self.stated_area is None else self.stated_area

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the present errors, over the uncertainty squared.

        It is `lags` as an (n,) array; or, if `off_axis` is stated, a symmetric (5, 5) table for pixels 0 to 4
        rows and 0 to 4 columns apart.
        """
        if len(self.off_axis) != len(OFF_AXIS_LAGS) or len(self.lags) != MAX_TABLE_LAG:
            return np.array(self.lags)
        table = np.zeros((MAX_TABLE_LAG + 1,) * 2)
        table[0] = table[:, 0] = [1, *self.lags]
        for lag, value in zip(OFF_AXIS_LAGS, self.off_axis, strict=True):
            table[lag] = table[lag[::-1]] = value
        return table * (self.rms or 1.0) ** 2
