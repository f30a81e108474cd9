"""The calibration database: a SQLite index and immutable, checksummed files."""
