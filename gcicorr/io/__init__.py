"""FITS, netCDF and tables, to and from CCDData."""

from gcicorr.io.wcs import header_wcs, restore_keywords

__all__ = ["header_wcs", "restore_keywords"]
