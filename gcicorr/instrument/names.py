"""The channels and filters of the GeoCoronal Imager, spelt as gcicorr writes them."""

CHANNELS = ("NFI", "WFI")
"""The narrow-field and the wide-field imager."""

SCIENCE_FILTERS = ("LyaN", "LyaX")
"""The filters whose nadir images become L1C."""

LYMAN_ALPHA_FILTERS = ("Open", *SCIENCE_FILTERS)
"""The filters that pass Lyman-alpha."""

LONG_PASS_FILTERS = ("CaF2", "SrF2")
"""The filters that stop Lyman-alpha, and so show the out-of-band light alone."""

FILTERS = (*LYMAN_ALPHA_FILTERS, *LONG_PASS_FILTERS, "Blocked")
"""Every position of the filter wheel."""

OOB_SEQUENCE = ("LyaN", "Open", *LONG_PASS_FILTERS, "LyaN")
"""The five NFI exposures from which the out-of-band light is measured."""
