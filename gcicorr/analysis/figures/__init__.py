"""Figures for a journal, as PNG or PDF. Only a command that draws one imports this package."""
