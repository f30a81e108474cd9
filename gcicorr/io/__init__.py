"""FITS, netCDF and tables, to and from CCDData."""
