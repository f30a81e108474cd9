"""Filling masked pixels."""
