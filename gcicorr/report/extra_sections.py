"""The sections that follow the calibrations: each shows what another command made from the products."""

from gcicorr.report.rows import Section

EXTRA_SECTIONS: tuple[Section, ...] = ()
