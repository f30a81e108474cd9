"""caldb."""
