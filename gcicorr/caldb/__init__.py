"""The calibration database: a SQLite index and immutable, checksummed files."""

DEFAULT_TOLERANCE = 1e-3
"""The relative change of a reference's values below which what was made with it counts as current.

It is a fifth of the 0.5% to which the pipeline aims to be accurate. Changes never add up past it, since
each is measured from the references that the product itself records.
"""
