"""The error budget, the verdict and typed state on a frame, and their stored form."""

from dataclasses import dataclass

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from hypothesis import given, settings
from hypothesis import strategies as st

import gcicorr
from gcicorr import ErrorTerm, Finding, InputError, PluginWarning, Step, Verdict, card
from gcicorr.core.budget import limb_profile
from gcicorr.core.frame import RADIANCE_UNIT, as_frame

SKY = ErrorTerm("sky", 3.0, "image", "measured", False, kind="additive")
ZERO_POINT = ErrorTerm("zero_point", 4.0, "image", "assumed", True, kind="additive")


def frame(**cards):
    image = as_frame(
        CCDData(np.arange(1.0, 257).reshape(16, 16), unit=RADIANCE_UNIT, meta=fits.Header(cards))
    )
    image.layers["IPH"] = np.full(image.shape, 2, np.float32)
    return image


def finished(channel="WFI"):
    return frame(LEVEL="L1C", CHANNEL=channel, QUALITY="good", SYSADD=1.0, SYSRESP=0.04, SYSLIMB=0.01)


class Nothing(Step):
    """Leave the image alone."""

    name = "nothing"

    def process(self, ccd, refs):
        return ccd


def test_the_summary_keyword_is_the_quadrature_sum_of_its_terms():
    image = frame()
    image.add_error(SKY, ZERO_POINT)
    assert image.meta["SYSADD"] == 5
    assert image.budget.terms == (SKY, ZERO_POINT)


def test_a_keyword_written_by_an_older_plugin_wins():
    image = frame()
    image.add_error(SKY, ZERO_POINT)
    image.meta["SYSADD"] = 7.0
    assert [(term.kind, term.size) for term in image.budget] == [("additive", 7)]


def test_the_limb_keywords_give_the_same_errors_as_the_term():
    image, radii = frame(), np.array([1.0, 1.1, 1.5, 3.0])
    image.add_error(ErrorTerm("limb", 0.02, "fraction", "measured", True, profile=limb_profile(0.25)))
    older = frame(SYSLIMB=image.meta["SYSLIMB"], SYSLIMBH=image.meta["SYSLIMBH"])
    for each in (image, older):
        assert each.budget.get("limb").size_at(radii) == pytest.approx(0.02 * np.exp((1.1 - radii) / 0.25))


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.text(min_size=1, max_size=120).filter(str.strip), st.floats(0, 1e9))
def test_terms_and_findings_survive_fits(tmp_path_factory, text, size):
    image, path = frame(), tmp_path_factory.mktemp("budget") / "image.fits"
    image.add_error(ErrorTerm("own", size, "image", "measured", False, outer=9, description=text))
    image.add_finding(Finding("odd", "caution", text, size, "%", 3, 7))
    gcicorr.write(image, path)
    again = gcicorr.read(path)
    assert (again.budget, again.verdict) == (image.budget, image.verdict)


def test_additive_terms_follow_the_unit_and_are_unknown_after_division_by_an_image():
    image = frame()
    image.add_error(SKY, ErrorTerm("gain", 0.1, "fraction", "assumed", True))
    assert [term.size for term in image.multiply(-2).budget] == [6, 0.1]
    assert image.convert_unit_to(u.R).budget.get("sky").size == pytest.approx(3e-6)
    ratio = image.divide(frame())
    assert ratio.budget.get("sky").standing == "unknown" and "SYSADD" not in ratio.meta


def test_an_error_that_no_step_stated_is_never_zero():
    budget = frame(LEVEL="L1C", CHANNEL="NFI").budget
    assert {term.kind for term in budget} == {"additive", "responsivity", "oob", "limb", "flat", "pointing"}
    assert all(term.size is None or term.size > 0 for term in budget)
    assert np.isnan(budget.get("oob").size_at(1.1)) and budget.get("oob").size_at(5) == 0


def test_an_unknown_error_calls_for_caution_within_its_radii():
    assert finished("WFI").verdict.quality == "good"
    verdict = finished("NFI").verdict
    assert (verdict.quality, verdict.usable_text) == ("caution", "beyond 1.4")
    assert verdict.reasons == ("the error from the oxygen airglow is unknown",)


def test_usable_radii_are_those_that_no_finding_affects():
    note, doubt = (
        Finding("core", "good", "coarse", outer=2),
        Finding("glow", "caution", "bright", None, "", 14, 20),
    )
    assert Verdict((note,)).quality == "good"
    assert Verdict((note, doubt)).usable_text == "2 to 14, beyond 20"
    assert Verdict((note, Finding("dark", "bad", "no light"))).usable == ()


@pytest.mark.parametrize(
    ("cards", "quality", "name"),
    [({"FLSTRAY": 1}, "caution", "mission_flag"), ({"QUALITY": "bad"}, "bad", "marked")],
)
def test_flags_set_outside_gcicorr_outlive_a_step(cards, quality, name):
    image = finished()
    image.meta.update(cards)
    result = Nothing.call(image)
    assert result.meta["QUALITY"] == quality and result.verdict.get(name)


def test_a_product_of_an_earlier_release_is_not_called_good():
    image = finished()
    del image.meta["QUALITY"]
    assert image.verdict.get("unchecked") and Nothing.call(image).meta["QUALITY"] == "caution"


def test_the_runner_names_the_owner_and_writes_the_reasons():
    class Doubt(Step):
        """Doubt the image."""

        name = "doubt"

        def process(self, ccd, refs):
            ccd.add_error(SKY)
            ccd.add_finding(Finding("glow", "caution", "a glow of 5%", 5, "%", inner=10))
            return ccd

    result = Doubt.call(finished())
    assert {term.name: term.owner for term in result.budget}["sky"] == "doubt"
    assert result.budget.get("additive").owner == "input"
    assert [result.meta[key] for key in ("QUALITY", "QREAS01", "QRADII")] == [
        "caution",
        "a glow of 5%",
        "1 to 10",
    ]


@pytest.mark.parametrize("in_place", [True, False])
def test_layers_and_errors_follow_a_plugin_that_changes_the_unit(in_place):
    class Relabel(Step):
        """Convert to Rayleigh, and forget all but the pixels."""

        name = "relabel"

        def process(self, ccd, refs):
            if not in_place:
                return CCDData(ccd.data / 1e6, unit=u.R)
            ccd.data /= 1e6
            ccd.unit = u.R
            return ccd

    result = Relabel.call(finished())
    assert result.meta["SYSADD"] == pytest.approx(1e-6)
    assert result.layers["IPH"] == pytest.approx(2e-6)


def test_a_change_of_unit_by_no_single_factor_leaves_nothing_mislabelled():
    class Logarithm(Step):
        """Take the logarithm."""

        name = "logarithm"

        def process(self, ccd, refs):
            return CCDData(np.log(ccd.data + 1), unit="")

    with pytest.warns(PluginWarning, match="no single factor"):
        result = Logarithm.call(finished())
    assert not result.layers and result.meta["QUALITY"] == "caution"


@pytest.mark.parametrize(
    "change",
    [
        {"size": None},
        {"size": -1},
        {"size": np.nan},
        {"unit": "R"},
        {"standing": "unknown"},
        {"layer": "IPH"},
    ],
)
def test_an_improper_term_is_refused(change):
    fields = {"name": "own", "size": 1.0, "unit": "image", "standing": "measured", "shared": False}
    with pytest.raises(ValueError, match="the error term 'own'"):
        ErrorTerm(**fields | change)


def test_typed_state_is_recalled_from_its_cards():
    @dataclass(frozen=True)
    class Bias:
        level: float = card("BIAS", "Bias level")
        frames: int | None = card("NBIAS", "Frames used", None)

    image = frame()
    assert image.recall(Bias) is None
    image.store(Bias(2.5))
    assert image.copy().recall(Bias) == Bias(2.5) and "NBIAS" not in image.meta
    image.meta["BIAS"] = "high"
    with pytest.raises(InputError, match="BIAS = 'high'"):
        image.recall(Bias)
