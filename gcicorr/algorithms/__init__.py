"""The science, as plain functions on arrays: no Step, no file, no database."""
