"""Let the data choose the width of a Gaussian prior."""

import numpy as np
from numpy.typing import ArrayLike


def evidence_width(expected: ArrayLike, power: ArrayLike, determined: ArrayLike, weight: float) -> np.ndarray:
    r"""Re-estimate a prior's standard deviation by the evidence approximation (MacKay 1992).

    .. math:: \sigma^2 = (\nu \sigma_0^2 + |\theta|^2) / (\nu + \gamma)

    Repeated with the fit, this makes the prior a Student's t of :math:`\nu` degrees of freedom.

    Parameters
    ----------
    expected
        :math:`\sigma_0`, the width to take if the data say nothing.
    power
        :math:`|\theta|^2`, the sum of the squares of the fitted parameters.
    determined
        :math:`\gamma`, how many of them the data determine: the sum of 1 - posterior / prior variance.
    weight
        :math:`\nu`, the number of measurements that `expected` is worth.

    Returns
    -------
    ndarray
        In the unit of `expected`.
    """
    return np.sqrt((weight * np.square(expected) + np.asarray(power)) / np.add(weight, determined))
