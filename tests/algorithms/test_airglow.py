import numpy as np
import pytest
from algorithms import synthetic

from gcicorr import InputError
from gcicorr.algorithms.oob.airglow import beside_sources, fit_layers
from gcicorr.algorithms.oob.lines import unmixing

PSF, EARTH = synthetic.psf(), synthetic.earth(280, 70.0)
RADII, AZIMUTHS = np.linspace(1, 1.7, 71), np.linspace(0, 2 * np.pi, 90, endpoint=False)
EXOBASE = (RADII > 1.078) & (RADII < 1.4)


def layer(radius, azimuth):
    aurora = 2 * np.exp(-0.5 * (np.angle(np.exp(1j * (azimuth - 2))) / 0.2) ** 2)
    return (
        3e4 * (1 + 0.4 * np.cos(azimuth) + aurora) * np.exp(-(radius - 1) / (0.05 + 0.01 * np.sin(azimuth)))
    )


def fitted(change=lambda image: None):
    azimuth, disk = synthetic.azimuth(EARTH), synthetic.disk(EARTH)
    sharp = 4e5 * disk * (1 + 0.5 * np.minimum(EARTH.radius, 1) * np.cos(azimuth))
    sharp += (1 - disk) * layer(np.maximum(EARTH.radius, 1), azimuth)
    image, sigma = synthetic.noisy(synthetic.blur(sharp, PSF), gain=1)
    change(image)
    heights = np.array([0.02, 0.035, 0.06, 0.1, 0.18, 0.4, 2.0])
    grid = {"radii": RADII, "azimuths": AZIMUTHS, "scale_heights": heights}
    return fit_layers(image, sigma, EARTH.radius, azimuth, PSF, size=EARTH.size, **grid)


def error_of(fit):
    truth = layer(RADII[:, None], AZIMUTHS)[EXOBASE]
    return np.abs(fit.table[EXOBASE] - truth).max() / truth.max()


def test_a_layer_with_an_aurora_is_recovered_beside_a_far_brighter_disk():
    fit = fitted()
    assert error_of(fit) < 0.03
    assert np.nanstd(fit.residual[EARTH.radius > 1.078]) == pytest.approx(1, abs=0.05)


def test_holes_and_an_unmasked_star_do_not_spoil_it():
    def spoil(image):
        image[55:63, 130:150] = np.nan
        image[140:142, 225:227] += 3e4

    assert error_of(fitted(spoil)) < 0.04


def test_a_star_that_rises_at_the_limb_is_left_out_though_only_its_wings_are_masked():
    y, x = np.indices(EARTH.radius.shape)
    distance = np.hypot(x - (EARTH.x + 1.01 * EARTH.size), y - EARTH.y)
    masked = (distance < 12) & (EARTH.radius > 1.05)
    doubtful = beside_sources(masked, EARTH.radius, PSF, EARTH.size)
    assert doubtful[distance < 3].all() and not doubtful[distance > 25].any()
    assert not beside_sources(masked & (EARTH.radius > 1.13), EARTH.radius, PSF, EARTH.size).any()

    def with_star_but_not(hidden):
        def spoil(image):
            image += 1e6 * np.exp(-0.5 * (distance / 1.3) ** 2)
            image[hidden] = np.nan

        return error_of(fitted(spoil))

    assert with_star_but_not(masked | doubtful) < 0.2 and with_star_but_not(masked) > 1


def test_a_limb_that_is_mostly_missing_is_refused():
    with pytest.raises(InputError, match="less than half"):
        fitted(lambda image: image[:180].fill(np.nan))


RESPONSE = np.array([[30, 11, 4], [150, 110, 90], [0.1, 80, 70], [0, 35, 60]])


def test_a_wrong_responsivity_in_open_does_not_leak_lyman_alpha_into_oxygen():
    lines = np.array([1000.0, 20.0, 5.0])
    signal = RESPONSE @ lines
    np.testing.assert_allclose(unmixing(RESPONSE, signal) @ signal, lines)
    np.testing.assert_allclose(
        (unmixing(RESPONSE, signal) @ (signal * [1, 1.03, 1, 1]))[1:], lines[1:], rtol=0.01
    )


def test_filters_that_are_all_alike_are_refused():
    with pytest.raises(InputError, match="cannot tell"):
        unmixing(np.ones((4, 3)), np.ones(4))
