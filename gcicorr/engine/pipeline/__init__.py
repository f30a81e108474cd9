"""Slots, pipelines and their YAML files."""
