"""The sections that follow the calibrations: each shows what another command made from the products."""

from gcicorr.report.density_section import DENSITY
from gcicorr.report.rows import Section
from gcicorr.report.stars_section import STARS

EXTRA_SECTIONS: tuple[Section, ...] = (DENSITY, STARS)
