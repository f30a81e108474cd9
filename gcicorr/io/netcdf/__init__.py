"""The mission's daily netCDF files."""
