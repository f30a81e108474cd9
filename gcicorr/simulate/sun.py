"""The Sun's flux at the centre of Lyman-alpha, in Earth's direction and at 1 au."""

from datetime import UTC, datetime, timedelta

import numpy as np

from gcicorr.simulate.density import MEAN_SOLAR_FLUX
from gcicorr.simulate.hot_gas import ROTATION_DAYS
from gcicorr.simulate.seeds import generator
from gcicorr.simulate.settings import Sky

_FIRST_NOON = datetime(2000, 1, 1, 12, tzinfo=UTC)
_IRREGULAR_DAYS = np.array([9, 13.5, 24, 31, 70, 200])  # harmonics and beats of the rotation, and slow change


class Sun:
    """A 27-day wave, irregular waves and daily scatter. The flux changes linearly from noon to noon."""

    def __init__(self, model: Sky, seed: int) -> None:
        self._model, self._seed = model, seed
        self._phase = generator(seed, "solar rotation").uniform(0, 2 * np.pi)
        self._phases = generator(seed, "solar waves").uniform(0, 2 * np.pi, len(_IRREGULAR_DAYS))
        self._noons: dict[int, float] = {}

    def flux(self, time: datetime) -> float:
        """Return the flux at one time, in photons/s/cm2/A."""
        day, fraction = divmod((time - _FIRST_NOON) / timedelta(days=1), 1)
        before, after = self._at_noon(int(day)), self._at_noon(int(day) + 1)
        return float(MEAN_SOLAR_FLUX * ((1 - fraction) * before + fraction * after))

    def earlier(self, time: datetime, days: np.ndarray) -> np.ndarray:
        """Return the flux over its long-term mean, `days` before `time` (after it, where negative)."""
        wanted = (time - _FIRST_NOON) / timedelta(days=1) - days
        noons = range(int(np.floor(wanted.min())), int(np.ceil(wanted.max())) + 1)
        return np.interp(wanted, noons, [self._at_noon(number) for number in noons])

    def _at_noon(self, number: int) -> float:
        if number not in self._noons:
            model = self._model
            rotation = model.solar_rotation / 2 * np.sin(2 * np.pi * number / ROTATION_DAYS + self._phase)
            wiggle = model.solar_wiggle * generator(self._seed, "solar wiggle", number).standard_normal()
            waves = np.sin(2 * np.pi * number / _IRREGULAR_DAYS + self._phases)
            irregular = model.solar_irregularity * np.sqrt(2 / len(waves)) * waves.sum()
            self._noons[number] = 1 + rotation + wiggle + irregular
        return self._noons[number]
