"""The kit for plugin authors: every built-in step passes it, and every faulty step below fails it."""

import itertools

import numpy as np
import pytest
from astropy.nddata import CCDData
from scipy import ndimage

from gcicorr import DQ, ErrorTerm, Finding, Pipeline, Step
from gcicorr.engine.plugins.registry import BUILT_IN, registry
from gcicorr.testing import check_step, sample_image, sample_references, sample_truth
from gcicorr.validation.metrics import compare

BUILT_IN_STEPS = [offer.value for offer in registry().all("step") if offer.package == BUILT_IN]


@pytest.mark.parametrize("step", BUILT_IN_STEPS, ids=lambda step: step.name)
def test_built_in_steps_conform(step):
    check_step(step)


@pytest.mark.filterwarnings("error::gcicorr.GcicorrWarning")
@pytest.mark.parametrize("channel", ["NFI", "WFI"])
def test_the_sample_references_turn_the_sample_image_into_its_truth(channel):
    pipeline = Pipeline.load()
    product = pipeline.call(sample_image(channel), **sample_references(pipeline, channel))
    figures = compare(product, sample_truth(channel))
    assert abs(figures["bias"]) < 0.5
    assert abs(figures["iph_bias"]) < 0.05
    assert abs(figures.get("oob_bias", 0)) < 0.1
    assert "psf" in product.meta["STANDIN"]


def test_samples_differ_in_noise_and_stars_only_on_request():
    clean, truth = sample_image(seed=None), sample_truth()
    np.testing.assert_array_equal(sample_image(seed=1).data, sample_image(seed=1).data)
    noise = (sample_image(seed=1).data - clean.data) / np.sqrt(250 * clean.data + 400**2)
    assert np.nanstd(noise) == pytest.approx(1, abs=0.02)
    starlight = clean.data - sample_image(seed=None, stars=False).data
    y, x = np.unravel_index(np.nanargmax(starlight), starlight.shape)
    assert np.hypot(truth.stars["x"] - x, truth.stars["y"] - y).min() < 2


class Sound(Step):
    """Add a constant."""

    name = "sound"
    amount: float = 0.0

    def process(self, ccd, refs):
        ccd.data += self.amount
        return ccd


class MakesNewImage(Sound):
    """Return a plain CCDData, which has no flags and no header."""

    def process(self, ccd, refs):
        return CCDData(ccd.data + self.amount, unit=ccd.unit)


class AfterRadiance(Sound):
    """Work only on radiance."""

    requires = ("radiance",)

    def process(self, ccd, refs):
        assert ccd.unit == "ph / (s cm2)"
        return ccd


class StatesItsError(Sound):
    """Subtract a glow, and say how well it is known."""

    def process(self, ccd, refs):
        ccd.layers["GLOW"] = np.full(ccd.shape, self.amount, np.float32)
        ccd.data -= self.amount
        ccd.add_error(ErrorTerm("glow", 0.3, "fraction", "assumed", True, layer="GLOW", description="glow"))
        ccd.add_finding(Finding("glow", "caution", "the glow is bright"))
        return ccd


@pytest.mark.parametrize("step", [Sound, MakesNewImage, AfterRadiance, StatesItsError])
def test_sound_steps_pass(step):
    check_step(step, amount=3)


def faulty(change=None, **members):
    """Return a step that applies `change` to its image, with some members replaced."""

    def process(self, ccd, refs):
        result = change(ccd, refs) if change else None
        return result if isinstance(result, CCDData) else ccd

    return type(
        "Faulty", (Sound,), {"__doc__": "Be wrong.", "__module__": __name__, "process": process} | members
    )


def with_parameter(name):
    return faulty(__annotations__={name: float}, **{name: 0.0})


def call_in_place(cls, image, **settings):
    image.data[128, 30] += 1
    return Sound.call(image)


def ignore_parameters(self, **values):
    Step.__init__(self)


def add(amount):
    return lambda ccd, refs: np.add(ccd.data, amount(), out=ccd.data)


def smooth(ccd, refs):
    ccd.data = ndimage.gaussian_filter(ccd.data, 1)


def fill_silently(ccd, refs):
    holes = ccd.has(DQ.PLANET)
    ccd.data[holes], ccd.sigma[holes] = 1, 1
    ccd.unmask(holes)


def shift_wcs(ccd, refs):
    ccd.wcs.wcs.crpix += 1


def dim_the_map(ccd, refs):
    refs.iph_map.sky[0, 0] *= 0.5


def stating(size=0.02, unit="fraction", description="the glow", **more):
    term = ErrorTerm("glow", size, unit, "assumed", True, description=description, **more)
    return faulty(lambda ccd, refs: ccd.add_error(term))


FAULTS = {
    "glow needs a description": stating(description=""),
    "glow is assumed to be zero": stating(0),
    "glow is 2 times the image": stating(2),
    "layer GLOW, which the image lacks": stating(layer="GLOW"),
    'must have the unit "pixel"': stating(kind="pointing"),
    "drops the findings": faulty(
        lambda ccd, refs: ccd.drop_findings(*(f.name for f in ccd.verdict.findings))
    ),
    "drops the error terms iph": faulty(lambda ccd, refs: ccd.drop_errors("iph"), requires=("iph_subtract",)),
    "not a subclass": Sound(),
    "needs a `name`": faulty(name="two words"),
    "needs a docstring": faulty(__doc__=None),
    "'skip' is reserved": with_parameter("skip"),
    "'jobs' is reserved": with_parameter("jobs"),
    "`references` must be a tuple": faulty(references="psf"),
    "accepts an unknown parameter": faulty(__init__=ignore_parameters),
    r"changes the caller's image \(data\)": faulty(call=classmethod(call_in_place)),
    "changes its iph_map reference": faulty(dim_the_map, references=("iph_map",)),
    "changes the image's shape": faulty(lambda ccd, refs: ccd[:100]),
    "it is random": faulty(add(np.random.default_rng(0).normal)),
    "keeps state": faulty(add(itertools.count().__next__)),
    "drops the keywords EXPTIME": faulty(lambda ccd, refs: ccd.meta.remove("EXPTIME")),
    "changes the WCS": faulty(shift_wcs),
    "clears the DQ bits OUTSIDE_FIELD, PLANET": faulty(lambda ccd, refs: ccd.dq.fill(0)),
    "unmasks 36 pixels": faulty(fill_silently),
    "without a positive uncertainty": faulty(lambda ccd, refs: setattr(ccd, "uncertainty", None)),
    "become NaN without being masked": faulty(smooth),
    "does not survive being written": faulty(lambda ccd, refs: ccd.layers.update(MASK=ccd.data.copy())),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named_and_no_other(message):
    with pytest.raises(AssertionError, match=message) as failure:
        check_step(FAULTS[message])
    assert str(failure.value).count("\n- ") <= 1


def test_a_given_image_is_used_and_left_alone():
    image, seen = sample_image("WFI"), []
    check_step(faulty(lambda ccd, refs: seen.append(refs.psf.channel), references=("psf",)), image)
    assert set(seen) == {"WFI"}
    assert "GCINSTEP" not in image.meta
