"""Stellar photometry, and the responsivity that it implies."""
