"""The retrieval against known exospheres, whose structure its basis does not hold."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcicorr import InputWarning
from gcicorr.algorithms.hydrogen.models import zoennchen_2015
from gcicorr.analysis.curves.change import Interval
from gcicorr.density import assembly
from gcicorr.density.albedo import Albedo
from gcicorr.density.assembly import invert
from gcicorr.density.forward import Projector
from gcicorr.density.views import Mode
from gcicorr.priors.density import DensityPriors
from gcicorr.validation.exospheres import Exosphere

pytestmark = pytest.mark.filterwarnings("ignore::gcicorr.InputWarning")


def relative_error(found, radius):
    value, error = found.at(radius)
    return error / value


def spherical(position):
    return zoennchen_2015(np.linalg.norm(position, axis=-1))


@pytest.fixture(scope="module")
def single(views):
    with pytest.warns(InputWarning, match="one image gives a profile and no more"):
        return invert(views[:1], albedo=False)


def test_the_density_is_accurate_and_its_errors_hold_without_being_large(exosphere, found):
    score = exosphere.score(found)
    assert score["worst mean"] < 1.5 and score["worst voxel"] < 6 and score["rms voxel"] < 2
    assert score["voxels covered"] > 90 and score["means covered"] > 90
    assert score["median error"] < min(4, 3 * score["rms voxel"])


def test_the_storm_is_measured_and_left_out_of_the_quiet_density(exosphere, found):
    true = np.array([exosphere.storm(found.radius, day) for day in exosphere.days(found)])
    assert list(found.quiet) == list(true.max(axis=1) < 1.02) and found.quiet.sum() == 6
    miss = found.profile / found.quiet_profile - true
    assert np.abs(miss[:, found.radius < 12]).max() < 0.1 * (true.max() - 1)
    assert (found.profile_own_error < found.profile_error).all()


def test_a_quiet_interval_chooses_the_images(views):
    time = views[2].time
    found = invert(
        views[:3], albedo=False, quiet=Interval.of((time - timedelta(hours=1), time + timedelta(hours=1)))
    )
    assert list(found.quiet) == [False, False, True]
    assert found.quiet_profile == pytest.approx(found.profile[2])


def test_the_data_decide_least_near_midnight(found):
    ecliptic = found.data_fraction[:10, found.latitude == 0].mean(axis=(0, 1))
    assert abs(found.longitude[ecliptic.argmin()] - 180) <= 20
    assert ecliptic[found.longitude == 90] > 0.7 > ecliptic.min()


def test_a_short_season_has_wider_errors_that_hold_and_says_so(found):
    exosphere = Exosphere(12)
    with pytest.warns(InputWarning, match="the views span only"):
        short = invert(exosphere.views([0, 1, 2], rings=16, sectors=14), albedo=False)
    score = exosphere.score(short)
    assert score["voxels covered"] > 90 and score["means covered"] > 90
    assert short.data_fraction.mean() < found.data_fraction.mean() - 0.1


def test_one_image_gives_a_profile_alone_with_an_error_for_the_unseen_asymmetry(exosphere, found, single):
    assert single.density is None and exosphere.score(single)["means covered"] > 90
    assert relative_error(single, 5) > 2 * relative_error(found, 5)


def test_an_uncertain_background_widens_the_outer_profile_alone_and_is_fitted(views, single):
    def modes(radiance):
        return [Mode("sky", "additive", False, True, np.full(len(radiance), 40.0))]

    uncertain = invert([replace(views[0], radiance=views[0].radiance + 40, modes=modes)], albedo=False)
    assert relative_error(uncertain, 25) > 1.1 * relative_error(single, 25)
    assert relative_error(uncertain, 4) < 1.05 * relative_error(single, 4)
    assert abs(uncertain.background[0] - 40) < 2 * uncertain.background_error[0] < 60
    assert (np.abs(uncertain.profile - single.profile) < uncertain.profile_error).all()


@pytest.mark.parametrize("shared", [True, False])
def test_only_an_images_own_errors_average_down(views, shared):
    def modes(radiance):
        return [Mode("gain", "flat", shared, True, 0.2 * radiance)]

    error = relative_error(invert([replace(view, modes=modes) for view in views[-4:]], albedo=False), 6)
    assert error == pytest.approx(0.2 if shared else 0.1, rel=0.15)


def test_wild_rays_are_ignored_and_understated_noise_is_found(views, single):
    radiance = views[0].radiance.copy()
    radiance[5::41] *= 3
    spoilt = invert([replace(views[0], radiance=radiance, error=views[0].error / 10)], albedo=False)
    assert (np.abs(spoilt.profile - single.profile) < single.profile_error).all()
    assert np.median(spoilt.ray_error) == pytest.approx(np.median(single.ray_error), rel=0.3)


@settings(max_examples=3)
@given(st.floats(0.3, 3), st.floats(0.5, 2))
def test_the_density_goes_as_the_radiance_over_g(views, single, brightness, sunlight):
    view = views[0]
    scaled = replace(view, radiance=view.radiance * brightness, error=view.error * brightness)
    found = invert([replace(scaled, g_factor=view.g_factor * sunlight)], albedo=False)
    assert found.profile == pytest.approx(single.profile * brightness / sunlight, rel=0.003)


def test_images_beyond_those_that_fit_the_asymmetry_still_get_profiles(exosphere, views, monkeypatch):
    monkeypatch.setattr(assembly, "MAX_RAYS", 4 * len(views[0].radiance))
    found = invert(views, albedo=False)
    assert found.quiet.sum() <= 4 and len(found.profile) == len(views)
    assert exosphere.score(found)["means covered"] > 90


def test_the_albedo_is_taken_out_and_thick_gas_is_flagged_with_a_wider_error(views):
    radius = np.linspace(0, 2.95, 30)
    glow = radius, 4e4 / np.maximum(radius, 1) ** 1.1
    albedo = Albedo.from_glow(radius, glow[1] / views[0].g_factor, DensityPriors())
    radiance = Projector(views[0], albedo).radiance(spherical)
    lit = replace(views[0], radiance=radiance, error=0.002 * radiance, glow=glow)
    corrected, plain = invert([lit]), invert([lit], albedo=False)
    assert corrected.quiet_profile == pytest.approx(zoennchen_2015(corrected.radius), rel=0.02)
    assert plain.at(4)[0] > 1.08 * zoennchen_2015(4) and (plain.albedo == 1).all()
    assert corrected.radius[corrected.optically_thick].max() == pytest.approx(4.03, abs=0.15)  # Closed form.
    assert relative_error(corrected, 4) > 0.2 > 0.05 > relative_error(corrected, 20)
    assert "not optically thin inside" in corrected.summary()
    with pytest.warns(InputWarning, match="albedo is extrapolated"):
        assert invert([replace(lit, glow=views[0].glow)]).at(4)[0] == pytest.approx(
            zoennchen_2015(4), rel=0.05
        )


def test_rays_that_show_no_shadow_do_not_give_a_wrong_density_with_a_small_error():
    exosphere = Exosphere(11)
    lit = [
        replace(view, radiance=view.radiance + 1.5 * Projector(view).shadow_loss(zoennchen_2015))
        for view in exosphere.views([60, 64, 68], rings=14, sectors=40)
    ]
    assert exosphere.score(invert(lit, albedo=False))["voxels covered"] > 90
