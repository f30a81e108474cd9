"""Hooks and the registry."""
