"""A PSF that varies over the field, and deblurring with it.

The image is restored with each kernel of a grid, and the results are interpolated between the kernels' places
(Nagy and O'Leary 1998, SIAM Journal on Scientific Computing 19, 1063).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.algorithms.deblur.restore import Deblurred
from gcicorr.algorithms.psf.grid import centre_kernel, rebin
from gcicorr.core.errors import InputError


@dataclass(frozen=True, eq=False)
class KernelGrid:
    """Kernels at the nodes of a rectangular grid.

    Attributes
    ----------
    kernels : ndarray, shape (ny, nx, odd, odd)
        Centred, each with unit sum.
    nodes : pair of ndarray, shapes (ny,) and (nx,), or None
        Their rising rows and columns in the image. If None, each is at the middle of an equal tile.
    """

    kernels: np.ndarray
    nodes: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def centred(cls, kernels: np.ndarray, places: ArrayLike | None, oversampling: float) -> Self:
        """Centre kernels as a user gives them, and put them on a grid.

        Parameters
        ----------
        kernels : ndarray, shape (ny, nx, rows, cols), or (n, rows, cols) with `places`
        places : array, shape (n, 2), optional
            The zero-based pixel (x, y) of each kernel, in any order.

        Returns
        -------
        KernelGrid
        """
        layout, nodes = kernels.shape[:2], None
        kernels = kernels.reshape(-1, *kernels.shape[-2:])
        if places is not None:
            x, y = np.asarray(places, float).reshape(-1, 2).T
            nodes = np.unique(y), np.unique(x)
            layout = len(nodes[0]), len(nodes[1])
            counts = {len(kernels), len(x), len(set(zip(x, y, strict=True))), layout[0] * layout[1]}
            if len(counts) > 1 or not np.isfinite(x + y).all():
                raise InputError(
                    f"the PSF's {len(kernels)} kernels need as many places, on a rectangular grid"
                )
            kernels = kernels[np.lexsort((x, y))]
        centred = [centre_kernel(kernel, oversampling) for kernel in kernels]
        side = np.max([kernel.shape for kernel in centred], axis=0)
        padded = [np.pad(kernel, (side - kernel.shape)[:, None] // 2) for kernel in centred]
        return cls(np.reshape(padded, (*layout, *side)), nodes)

    @property
    def places(self) -> np.ndarray | None:
        """The pixel (x, y) of each kernel, row by row, shape (ny * nx, 2); None for equal tiles."""
        return self.nodes and np.stack(np.meshgrid(self.nodes[1], self.nodes[0]), axis=-1).reshape(-1, 2)

    def same_as(self, other: Self) -> bool:
        """Return whether two grids have the same kernels, to rounding, at the same places."""
        is_alike = self.kernels.shape == other.kernels.shape and np.allclose(
            self.kernels, other.kernels, atol=1e-5
        )
        return bool(is_alike and np.array_equal(np.asarray(self.places), np.asarray(other.places)))

    def rebinned(self, factor: float) -> Self:
        """Return the grid for pixels `factor` times as wide."""
        nodes = self.nodes and ((self.nodes[0] + 0.5) / factor - 0.5, (self.nodes[1] + 0.5) / factor - 0.5)
        return type(self)(rebin(self.kernels, factor), nodes)

    def weights(self, pixels: ArrayLike, axis: int, size: float) -> np.ndarray:
        """Interpolate linearly along one axis (0 is y) of an image that is `size` pixels long.

        Returns
        -------
        ndarray, shape (nodes, pixels)
            They add up to 1. Beyond the last node, it has all the weight.
        """
        count = self.kernels.shape[axis]
        nodes = self.nodes[axis] if self.nodes else (np.arange(count) + 0.5) * size / count - 0.5
        return np.array([np.interp(np.asarray(pixels), nodes, each) for each in np.eye(count)])

    def mean_at(self, places: np.ndarray, shape: tuple[int, ...] | None = None) -> np.ndarray:
        """Average the PSF over places (x, y), shape (n, 2), in half sides of the image from its centre.

        Without its `shape`, the image is taken to be centred on the grid.

        Returns
        -------
        ndarray, shape (odd, odd)
        """
        sizes = shape or ([each[0] + each[-1] + 1 for each in self.nodes] if self.nodes else (1, 1))
        rows, cols = (
            self.weights((places[:, 1 - axis] + 1) * size / 2 - 0.5, axis, size)
            for axis, size in enumerate(sizes)
        )
        return np.tensordot(rows @ cols.T / len(places), self.kernels, 2)


def deblur_varying(restore: Callable[[np.ndarray], Deblurred], grid: KernelGrid) -> Deblurred:
    """Restore an image by ``restore(kernel)`` for each kernel, and blend the results.

    Returns
    -------
    Deblurred
        Its cut-off and its noise's correlation are those of the grid's middle kernel.
    """
    layout = grid.kernels.shape[:2]
    middle_node = layout[0] // 2, layout[1] // 2
    middle = restore(grid.kernels[middle_node])
    rows, cols = (grid.weights(np.arange(size), axis, size) for axis, size in enumerate(middle.image.shape))
    image, sigma = np.zeros((2, *middle.image.shape), np.float32)
    for node in np.ndindex(layout):
        own = middle if node == middle_node else restore(grid.kernels[node])
        weight = np.outer(rows[node[0]], cols[node[1]])
        image += weight * own.image
        sigma += weight * own.sigma  # All have the same noise, so their errors add linearly.
    return replace(middle, image=image, sigma=sigma)
