"""The report's section on the files that ``gcicorr density`` wrote among the products."""

from collections.abc import Iterator

from gcicorr.density import Density
from gcicorr.density.result import PRODUCT
from gcicorr.report.charts import charted
from gcicorr.report.density_plots import (
    plot_density_change,
    plot_density_profile,
    plot_density_residuals,
    plot_density_slice,
)
from gcicorr.report.rows import Material, Row, Section, plotted
from gcicorr.report.wording import sentence

_SLICES = {
    "The ecliptic plane": ("xy", "density"),
    "The same, over the mean of each sphere": ("xy", "asymmetry"),
    "From noon over the poles to midnight": ("xz", "asymmetry"),
    "The terminator": ("yz", "asymmetry"),
    "The stated error": ("xy", "error"),
    "Where the data decide, and where the prior does": ("xy", "data"),
}


def density_rows(found: Density, name: str) -> Iterator[Row]:
    """Yield the figures of one retrieval."""
    profile, figures = charted("The quiet profile, beside published models", plot_density_profile, found), {}
    if len(found.time) > 1:
        figures["The change, by time and radius"] = plotted(plot_density_change, found)
    figures["What the fit leaves"] = plotted(plot_density_residuals, found)
    yield Row(name, " ".join(map(sentence, (found.summary(), *found.notes))), figures, [profile])
    if found.density is not None:
        slices = {caption: plotted(plot_density_slice, found, *what) for caption, what in _SLICES.items()}
        yield Row("Slices through the quiet density", figures=slices)


def _rows(material: Material) -> Iterator[Row]:
    for path in material.survey.results.get(PRODUCT, []):
        yield from density_rows(Density.read(path), path.name)


DENSITY = Section(
    "density",
    "Density",
    "Hydrogen density",
    _rows,
    "Atoms of hydrogen in each cubic centimetre, retrieved from the radiance. Axes are those of GSE.",
)
