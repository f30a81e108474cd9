"""Random numbers that depend only on what they are for."""

import hashlib

import numpy as np


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """Return a generator of its own for each seed and purpose, the same in every process."""
    digest = hashlib.sha256("/".join(map(str, (seed, *purpose))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def log_uniform(random: np.random.Generator, limits: tuple[float, float], count: int) -> np.ndarray:
    """Return `count` numbers between two positive limits, uniform in their logarithm."""
    return np.exp(random.uniform(np.log(min(limits)), np.log(max(limits)), count))
