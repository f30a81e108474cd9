"""The radiance along a ray, against closed forms and brute force."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import beta

from gcicorr.algorithms.hydrogen import rays
from gcicorr.algorithms.hydrogen.models import MODELS, zoennchen_2015, zoennchen_2022

vectors = st.tuples(*[st.floats(-1, 1)] * 3).map(np.array).filter(lambda v: np.linalg.norm(v) > 0.1)


@pytest.mark.parametrize("index", [2.75, 3, 5])
def test_a_power_law_has_its_closed_form(index):
    tangent = np.array([1.5, 3, 10])
    column = beta(0.5, (index - 1) / 2) * tangent ** (1 - index) * 6.371e8
    found = rays.limb_radiance(lambda r: r**-index, tangent, 2e-3)
    assert found == pytest.approx(1e-6 * 2e-3 * 7 / 6 * column, rel=3e-4)


@pytest.mark.parametrize("label", MODELS)
@pytest.mark.parametrize("tangent", [1.2, 3, 25])
def test_the_nodes_are_enough_for_every_model(label, tangent):
    half = quad(lambda s: MODELS[label](np.hypot(tangent, s)), 0, rays.FAR, points=[3, 30])[0]
    found = rays.limb_radiance(MODELS[label], tangent, 6 / 7)
    assert found == pytest.approx(2 * half * 637.1, rel=1e-4)


def test_the_disk_has_no_model_radiance():
    assert np.isnan(rays.limb_radiance(zoennchen_2022, [0, 0.9, 1.1], 2e-3)).tolist() == [True, True, False]


@pytest.mark.parametrize("look, column", [((0, 1, 0), 1 / 50), ((0, 0, 1), 1 / 25)])
def test_a_ray_from_inside_the_gas_starts_at_the_observer(look, column):
    nodes = rays.quadrature(np.array([[0.0, 5, 0]]), np.array([look], float))
    assert np.sum(nodes.length / nodes.radius**3) == pytest.approx(column, rel=1e-4)


@given(origin=vectors, look=vectors)
def test_the_shadow_is_where_earth_hides_the_sun(origin, look):
    origin, look = 3 * origin * [2, 0.5, 0.5], look / np.linalg.norm(look)
    assume(rays.closest_radius(origin, look) > 1.01)
    along = np.arange(0.005, 40, 0.01)
    x, y, z = (origin + along[:, None] * look).T
    start, stop = rays.shadow_span(origin, look)
    assume(abs(np.hypot(y, z).min() - 1) > 1e-3)
    assert np.sum(((x < 0) & (np.hypot(y, z) < 1)) != ((along > start) & (along < stop))) <= 2


def test_the_phase_function_conserves_photons():
    cosine, weights = np.polynomial.legendre.leggauss(4)
    assert rays.phase_function(cosine[:, None]) @ weights / 2 == pytest.approx(1)


def test_g_falls_with_the_square_of_the_suns_distance():
    assert rays.g_factor(4e11, [1, 0.983]) == pytest.approx([2.1736e-3, 2.2494e-3], rel=1e-4)


def test_zoennchens_models_have_their_published_values():
    found = [zoennchen_2015(5, "minimum"), zoennchen_2015(5, "maximum"), zoennchen_2022(5)]
    assert found == pytest.approx([119.7, 202.6, 231.1], rel=1e-3)
