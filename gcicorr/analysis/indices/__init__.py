"""Geomagnetic and solar indices, read as their services give them."""
