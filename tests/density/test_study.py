"""The study from simulated L1B to density."""

import numpy as np

from gcicorr.simulate import PRESETS
from gcicorr.validation.density import STUDY, Errors, assess
from gcicorr.validation.rehearsal import Rehearsal, Run


def test_corrected_images_give_the_simulators_density(campaign, processed, tmp_path):
    for path in sorted((processed / "out").glob("*wfi*"))[::4]:
        (tmp_path / path.name).write_bytes(path.read_bytes())
    run = Run(Rehearsal("tiny", PRESETS["tiny"], {}), "default", campaign, tmp_path, processed / "cal")
    (errors,) = assess(run)
    assert np.abs(errors.actual[:, 2:]).max() < 2.5  # Inside 10 radii these pixels are too coarse.
    assert np.mean(np.abs(errors.actual) < 2 * errors.stated) > 0.9


def test_only_the_default_method_is_judged_on_its_errors_and_on_their_coverage():
    ones = np.ones((3, 6))
    results = [
        Errors("bright", "published", -30 * ones, ones),
        Errors("bright", "default", 3 * ones, ones),
        Errors("flight", "default", -8 * ones, 5 * ones),
    ]
    findings = STUDY.judge(results)
    assert findings.rows[1] == ["bright, published", *["-30.0"] * 6, "0"]
    assert findings.failures == [
        "bright: only 0% of the densities are within two stated errors",
        "flight: a profile is 8.0% off",
    ]
