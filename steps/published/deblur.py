"""The ``deblur_published`` step."""

from importlib.util import find_spec
from typing import Literal

from gcicorr import Frame, References, Step, parameter
from gcicorr.algorithms.published.deblur import deblur, noise_response
from gcicorr.algorithms.published.quadratic import torch_device
from gcicorr.toolkit import ensure_uncertainty, record_correlation


class PublishedDeblurStep(Step):
    """Undo the PSF as the paper does: by plug-and-play iterations in torch, with a wavelet denoiser."""

    name = "deblur_published"
    correction = "deblur"
    references = ("psf",)
    precedes = ("oob_subtract", "radiance")

    iterations: int = parameter(40, "The number of iterations.", ge=1, le=10000)
    gamma1: float = parameter(0.1, "How firmly each iteration holds to the last denoised image.", gt=0)
    threshold: float = parameter(
        1.5, "The denoiser's threshold, gamma2/gamma1, in sigma of the local noise.", ge=0
    )
    wavelet: str = parameter("sym4", "An orthogonal wavelet of PyWavelets.")
    levels: int = parameter(3, "The number of scales that are denoised.", ge=1, le=8)
    solver: Literal["fourier", "adam"] = parameter(
        "fourier", "Solve the quadratic step exactly, or by Adam as the paper does."
    )
    adam_steps: int = parameter(40, "Adam's steps in each iteration.", ge=1, le=100000)
    adam_rate: float = parameter(0.3, "Adam's first learning rate, over the largest gradient.", gt=0)
    device: str = parameter("cpu", "The torch device. Only the CPU has been tested.")

    def check_installed(self) -> None:
        if not find_spec("torch"):
            torch_device(self.device)

    def process(self, ccd: Frame, refs: References) -> Frame:
        sigma, psf = ensure_uncertainty(ccd, measure=False), refs.psf.kernel
        gain, correlation = noise_response(
            psf, **self.only("iterations", "gamma1", "threshold", "wavelet", "levels")
        )
        ccd.data, ccd.sigma = deblur(ccd.data, psf, sigma=sigma, **self.parameters), sigma * gain
        record_correlation(ccd, gain**-2, correlation)
        return ccd
