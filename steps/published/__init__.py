"""The steps and calibrations whose published form differs from the default one."""
