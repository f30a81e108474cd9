from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from gcicorr.simulate.density import EXOBASE, Hydrogen, chamberlain, saturate

RAYLEIGH_PER_COLUMN = 5.44e-15 * 4e11 * 6.371e8 / 1e6


@pytest.mark.parametrize("radius", [1.2, 3, 12])
def test_chamberlain_counts_the_orbits_that_rise_from_the_exobase(radius):
    """Liouville's theorem, by brute force. Speeds are in units of the thermal speed."""
    base, here = 7.583 / EXOBASE, 7.583 / radius
    speed = (np.arange(3000)[:, None] + 0.5) / 600
    cosine = (np.arange(3000) + 0.5) / 1500 - 1
    meets_exobase = (radius * speed) ** 2 * (1 - cosine**2) < EXOBASE**2 * (speed**2 + base - here)
    populated = meets_exobase & ((speed**2 < here) | (cosine > 0))
    fraction = (2 / np.sqrt(np.pi) * speed**2 * np.exp(-(speed**2)) * populated).sum() / 600 / 1500
    assert chamberlain(radius, 1000) == pytest.approx(fraction * np.exp(here - base), rel=0.01)


@given(impact=st.floats(1, 200), begin=st.floats(-250, 250))
def test_pieces_add_up_to_the_integral_from_the_observer_outwards(impact, begin):
    hydrogen = Hydrogen(1000, "power", 6, 3.5, (5000, 115))
    edges = [begin, *(edge for edge in (-30, -3, 0, 3, 30, 300, 3000) if edge > begin)]
    pieces = [np.linspace(a, b, 2001) for a, b in pairwise(edges)]
    column = sum(np.trapezoid(hydrogen.density(np.hypot(impact, along)), along) for along in pieces)
    _, radiance = hydrogen.samples(np.array([impact]), np.array([begin]))
    assert radiance.sum() == pytest.approx(RAYLEIGH_PER_COLUMN * column, rel=1e-3)


@pytest.mark.parametrize("shape", ["power", "exponential", "truncated", "chamberlain"])
def test_every_outer_part_gives_the_radiances_asked_for(shape):
    hydrogen = Hydrogen(1000, shape, 8, 3.5, (5000, 115))
    for impact, wanted in ((5, 5000), (25, 115)):
        half = quad(lambda along, b=impact: hydrogen.density(np.hypot(b, along)), 0, 3000, epsrel=1e-4)[0]
        assert saturate(2 * RAYLEIGH_PER_COLUMN * half) == pytest.approx(wanted, rel=1e-3)


def test_an_outer_part_that_needs_negative_density_is_refused():
    with pytest.raises(ValueError, match="radiance_at_25 must be about"):
        Hydrogen(1000, "power", 6, 3.5, (5000, 4000))
