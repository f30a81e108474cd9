"""``gcicorr demo``."""

import logging
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

import gcicorr
from gcicorr.cli import console
from gcicorr.cli.main import DONE, FAILED
from gcicorr.cli.simulate import holds_files
from gcicorr.core.errors import ConfigError
from gcicorr.density import retrieve
from gcicorr.simulate import PRESETS, Truth, write_campaign
from gcicorr.validation.metrics import compare

_README = """\
This folder was made by 'gcicorr demo'. Everything in it is simulated.

l1b/        the images, with a storm that brightens the outer exosphere on days 8 to 10
reference/  stand-in PSFs and responsivities, and the solar flux
truth/      what four of the images really hold
caldb/      the calibration database
l1c/        the products, density.nc and report.html
"""
_STORM = {  # something for the report's light curves to show
    "exosphere": {
        "storm_factor": 1.05,
        "storm_outer_factor": 1.25,
        "storm_days": (7.5, 10.5),
        "dawn_dusk": 0.1,
        "phase_function": True,
    },
    "schedule": {"nfi_every_hours": 96},
}
_FIGURES = {
    "bias": ("Radiance: mean error, %", "+z.2f"),
    "scatter": ("Radiance: scatter of a pixel, %", ".2f"),
    "inner_ring_bias": ("Worst inner ring, %", "+z.2f"),
    "outer_ring_bias": ("Worst outer ring, %", "+z.2f"),
    "iph_bias": ("IPH layer: mean error, %", "+z.2f"),
    "oob_bias": ("OOB layer: error over Lyman-alpha, %", "+z.2f"),
    "noise_ratio": ("Scatter over the L1B image's noise", ".2f"),
    "coverage": ("Errors within UNCERT, % (ideal: 68.3)", ".1f"),
}

log = logging.getLogger("gcicorr")


def demo(arguments: Namespace) -> int:
    """Simulate a small campaign, process it, show the error against the truth, and retrieve the density."""
    folder = arguments.output_dir
    images, caldb, products = folder / "l1b", folder / "caldb", folder / "l1c"
    _claim(folder)
    with console.progress() as progress:
        log.info("simulating a campaign in %s", folder)
        write_campaign(
            PRESETS["demo"].changed(**_STORM), folder, progress=partial(progress, "Simulating frames")
        )
        gcicorr.add_references(folder / "reference", caldb=caldb)
        log.info("running: gcicorr process %s --caldb %s --output-dir %s", images, caldb, products)
        tally = gcicorr.process(images, caldb=caldb, output_dir=products, progress=progress)
    log.info("%s", tally)
    if tally.failed:
        return FAILED
    _print_errors(folder / "truth", products)
    _retrieve_density(products, caldb)
    from gcicorr.report import write_report

    print(f"\nProducts: {products}\nReport:   {write_report(products, caldb=caldb)}")
    return DONE


def _claim(folder: Path) -> None:
    """Take a folder that is new, empty, or an earlier demo's."""
    readme = folder / "README.txt"
    if readme.is_file() and readme.read_bytes().startswith(_README.partition("\n")[0].encode()):
        return
    if holds_files(folder):
        raise ConfigError(f"{folder}: it holds other files; name a new or empty folder with --output-dir")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        readme.write_text(_README, encoding="utf-8")
    except OSError as error:
        raise ConfigError(f"{folder}: cannot write the demo there: {error.strerror}") from error


def _print_errors(truths: Path, products: Path) -> None:
    scores = {}
    for path in sorted(truths.glob("*_truth.fits")):
        truth, product = Truth.read(path), gcicorr.read(products / path.name.replace("_truth", "_l1c"))
        scores[f"{truth.channel} {truth.start:%m-%d}"] = compare(product, truth)
    rows = [
        (label, *(format(score[key], spec) if key in score else None for score in scores.values()))
        for key, (label, spec) in _FIGURES.items()
    ]
    print(
        "\nL1C against the truth. The frames are simulated, at half size, and the references are stand-ins.\n"
    )
    console.print_table(("ERROR", *scores), rows)


def _retrieve_density(products: Path, caldb: Path) -> None:
    target = products / "density.nc"
    log.info("running: gcicorr density %s --caldb %s --output-file %s", products, caldb, target)
    with console.progress() as progress:
        found = retrieve(products, caldb=caldb, progress=progress)
    found.write(target)
    print("\nThe quiet hydrogen density, in atoms/cm3. Near Earth the gas absorbs its own light.\n")
    truth = PRESETS["demo"].exosphere.hydrogen().density
    rows = [
        (radius, *(f"{value:.2f}" for value in (*found.at(radius), truth(np.array(radius)))))
        for radius in (5, 10, 15, 20)
    ]
    console.print_table(("EARTH RADII", "RETRIEVED", "ERROR", "SIMULATED"), rows)
