"""Telling interplanetary hydrogen from the outer exosphere."""
