"""Undoing the PSF."""
