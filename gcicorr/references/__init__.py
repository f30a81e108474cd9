"""The kinds of reference that steps use, and their files."""
