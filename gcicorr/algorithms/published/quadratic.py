"""The quadratic step of the deblurring, in torch."""

from typing import TYPE_CHECKING

import numpy as np

from gcicorr.algorithms.common.filters import transfer_function
from gcicorr.core.errors import ConfigError

if TYPE_CHECKING:
    from torch import Tensor, device

_LAST_RATE = 0.01  # of Adam's first learning rate


class QuadraticStep:
    r"""Minimise :math:`\|y - Hx\|^2 + \gamma \|x - z\|^2` over :math:`x`, on a periodic image.

    Parameters
    ----------
    observed
        :math:`y`, without NaN.
    psf
        The kernel of :math:`H`, centred on pixel ``shape // 2``. It is scaled to a sum of 1.
    """

    def __init__(self, observed: np.ndarray, psf: np.ndarray, gamma: float, device: str) -> None:
        self.gamma, self.device = gamma, torch_device(device)
        import torch

        self.observed = self._tensor(observed)
        transfer = transfer_function(psf / psf.sum(dtype=float), observed.shape)
        self.transfer = torch.tensor(transfer, device=self.device)
        self.matched = self.transfer.conj() * torch.fft.rfft2(self.observed)
        self.gain = 1 / (self.transfer.abs() ** 2 + gamma)
        self.x = torch.zeros_like(self.observed)

    def exact(self, prior: np.ndarray) -> np.ndarray:
        r"""Return the minimum for :math:`z` = `prior`, (rows, cols). Its transform is

        .. math:: (H^* y + \gamma z) / (|H|^2 + \gamma).
        """
        from torch.fft import irfft2, rfft2

        spectrum = self.matched + self.gamma * rfft2(self._tensor(prior))
        return irfft2(spectrum * self.gain, self.observed.shape).cpu().numpy()

    def adam(self, prior: np.ndarray, *, steps: int, rate: float) -> np.ndarray:
        """Return the minimum, (rows, cols), by descending from the last one.

        Adam's stride does not follow the size of the gradient, so the learning rate is `rate` times the
        largest first gradient, and decays from there.
        """
        import torch

        x, z = self.x.clone().requires_grad_(), self._tensor(prior)
        optimizer = torch.optim.Adam([x], betas=(0.8, 0.99), eps=1e-12)
        for step in range(steps):
            optimizer.zero_grad()
            loss = (self.observed - self._blur(x)).square().sum() + self.gamma * (x - z).square().sum()
            loss.backward()
            if step == 0:
                first_rate = rate * float(x.grad.abs().max())
            optimizer.param_groups[0]["lr"] = first_rate * _LAST_RATE ** (step / steps)
            optimizer.step()
        self.x = x.detach()
        return self.x.cpu().numpy()

    def _blur(self, x: "Tensor") -> "Tensor":
        from torch.fft import irfft2, rfft2

        return irfft2(rfft2(x) * self.transfer, x.shape)

    def _tensor(self, array: np.ndarray) -> "Tensor":
        import torch

        return torch.from_numpy(np.ascontiguousarray(array, np.float32)).to(self.device)


def torch_device(name: str) -> "device":
    """Return the device of this name. Raise `ConfigError` if torch or the device cannot be used."""
    try:
        import torch
    except (ImportError, OSError) as error:
        raise ConfigError(
            f"the published deblur needs PyTorch, which cannot be imported ({error}); install it with "
            "'pip install torch', or use the default deblur (--steps.deblur.use=deblur), which needs none"
        ) from error
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).partition("\n")[0].partition(". ")[0]
        raise ConfigError(f"torch cannot use device '{name}' ({reason}); try device=cpu") from error
    return torch.device(name)
