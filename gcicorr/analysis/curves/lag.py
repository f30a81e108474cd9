r"""By how long a light curve follows an index, with an error that allows for all else that moves the curve.

The model of the relative brightness is

.. math:: y(t) = a + b \, t + c \, I_T(t - \tau) + w(t) + \text{noise}.

:math:`I_T` is the index, smoothed by an exponential response of time constant :math:`T` and zero mean delay.
So the lag :math:`\tau` is the mean delay of the response, whether that is prompt or drawn out. :math:`w` is
whatever the index does not explain. It is an Ornstein-Uhlenbeck process, since slow wanderings make many
images worth few. For each :math:`\tau`, :math:`T`, and amplitude and memory of :math:`w`, the model is
linear. Its evidence, summed over all but the first, is the posterior of the lag.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded, lapack
from scipy.special import logsumexp, softmax

from gcicorr.algorithms.fitting import NormalEquations, Prior
from gcicorr.analysis.indices.index import HOUR, Index
from gcicorr.priors.analysis import AnalysisPriors

MIN_IMAGES = 10
"""The minimum length of a curve: the model has seven unknowns."""

_STEP = 0.5 * HOUR
"""The spacing of the lags that are tried, in seconds. It is about the length of an exposure."""

_RESPONSE_TIMES = HOUR * np.array([0, 1, 2, 3, 4.5, 6.5, 9, 13, 18, 25])
"""The time constants of the response that are tried."""

_RESPONSE_ROUNDING = 0.1
"""The rms distance of a response time from the nearest that is tried, as a fraction of it."""

_MEMORIES = HOUR * np.array([0.01, 3, 12, 48, 200])
"""The correlation times of the wandering that are tried. With the first, it is white noise."""

_AMPLITUDES = 2.0 ** np.arange(-6, 2)
"""Its amplitudes that are tried, over the curve's own scatter."""

_LIKELIEST = 4
"""The number of noise models with which every lag is tried. The evidence for the others is negligible."""


class Lag(NamedTuple):
    """The hours by which a curve follows its index, their 1-sigma error, and Pearson's r at that lag."""

    hours: float = np.nan
    error: float = np.nan
    correlation: float = np.nan


def fit_lag(
    times: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    groups: np.ndarray,
    index: Index,
    priors: AnalysisPriors,
) -> Lag:
    """Return a curve's lag behind an index. It is NaN unless the curve clearly follows the index.

    Parameters
    ----------
    times, values, errors : (images,) array
        Rising POSIX seconds; the curve, in any unit; and the errors that are independent between images.
    groups : (images,) integer array
        Images of different groups may be on different scales, so each group has its own level.
    """
    if len(times) < MIN_IMAGES or not (scatter := values.std()):
        return Lag()
    lags = np.arange(-priors.max_lead * HOUR, priors.max_lag * HOUR + _STEP / 2, _STEP)
    responses = _responses(index, times, lags)
    if not np.ptp(responses):
        return Lag()
    # In these units every coefficient is of order 1.
    responses, curve = (responses - responses.mean()) / responses.std(), (values - values.mean()) / scatter
    baseline = np.vstack([(times - times.mean()) / np.ptp(times), np.unique(groups)[:, None] == groups])
    noises = [_Noise(times, errors / scatter, *wandering) for wandering in product(_AMPLITUDES, _MEMORIES)]

    def by_noise(response: np.ndarray) -> np.ndarray:
        return np.concatenate([_log_evidence(noise, curve, baseline, response[None]) for noise in noises])

    def by_response(noise: _Noise) -> np.ndarray:
        return np.array([_log_evidence(noise, curve, baseline, each) for each in responses])

    # Trying every response with every noise would be slow, so the likeliest of each picks the other's.
    unrelated = by_noise(np.zeros(len(times)))
    first = by_response(noises[unrelated.argmax()])
    order = np.argsort(-by_noise(responses.reshape(-1, len(times))[first.argmax()]))
    evidence = logsumexp([by_response(noises[number]) for number in order[:_LIKELIEST]], axis=0)

    odds, posterior = logsumexp(evidence, b=1 / evidence.size) - logsumexp(unrelated), softmax(evidence)
    by_lag = posterior.sum(axis=0)
    at_ends = by_lag[(lags < lags[0] + HOUR) | (lags > lags[-1] - HOUR)].sum()
    if odds < np.log(priors.min_lag_odds) or at_ends > priors.max_lag_at_ends:
        return Lag()
    lag = by_lag @ lags
    variance = by_lag @ (lags - lag) ** 2 + (_STEP**2 + index.resolution**2) / 12
    variance += posterior.sum(axis=1) @ (_RESPONSE_ROUNDING * _RESPONSE_TIMES) ** 2
    correlation = np.corrcoef(curve, index.interpolated(times - lag))[0, 1]
    return Lag(float(lag / HOUR), float(np.sqrt(variance) / HOUR), float(correlation))


def _responses(index: Index, times: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Return the index as each response time and lag would show it, (response times, lags, images)."""
    from scipy.signal import lfilter

    step, longest = _STEP / 4, _RESPONSE_TIMES[-1]
    grid = np.arange(times[0] - lags[-1] - 6 * longest, times[-1] - lags[0] + longest + _STEP, step)
    sampled, responses = index.interpolated(grid), []
    for response_time in _RESPONSE_TIMES:
        kept = response_time / (response_time + step)  # The filter's mean delay is then the response time.
        smooth = lfilter([1 - kept], [1, -kept], sampled - sampled[0])
        responses.append(np.interp(times - lags[:, None] + response_time, grid, smooth))
    return np.array(responses)


class _Noise:
    """The covariance of white noise plus an Ornstein-Uhlenbeck process, factorised in linear time.

    Taking from each value what it remembers of the last leaves a tridiagonal covariance.
    """

    def __init__(self, times: np.ndarray, errors: np.ndarray, amplitude: float, memory: float) -> None:
        self._kept = kept = np.exp(-np.diff(times, prepend=-np.inf) / memory)
        diagonal = amplitude**2 * (1 - kept**2) + errors**2 + (kept * np.roll(errors, 1)) ** 2
        self._factor = cholesky_banded([diagonal, -np.roll(kept, -1) * errors**2], lower=True)
        self.log_determinant = 2 * np.log(self._factor[0]).sum()

    def whiten(self, curves: np.ndarray) -> np.ndarray:
        """Return curves (k, images) on which the noise is independent, with a variance of 1."""
        innovations = curves - self._kept * np.roll(curves, 1, axis=1)
        return lapack.dtbtrs(self._factor, innovations.T, uplo="L")[0].T


def _log_evidence(
    noise: _Noise, curve: np.ndarray, baseline: np.ndarray, responses: np.ndarray
) -> np.ndarray:
    """Return the log evidence (k,) that a curve is a baseline (terms, images) plus each of k responses."""
    white = noise.whiten(np.vstack([curve, baseline, responses]))
    # The equations of all responses at once hold those of each as a block.
    together = NormalEquations.from_design(white[1:].T, white[0])
    fixed, each = np.arange(len(baseline)), len(baseline) + np.arange(len(responses))
    terms = np.column_stack([np.tile(fixed, (len(each), 1)), each])
    matrices = together.matrix[terms[:, :, None], terms[:, None, :]]
    equations = NormalEquations(matrices, together.vector[terms], together.deviance)
    return equations.solve(Prior(1.0)).log_evidence - noise.log_determinant / 2
