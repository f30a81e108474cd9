"""Refining L1C images, which have been deblurred and have lost their IPH already."""
