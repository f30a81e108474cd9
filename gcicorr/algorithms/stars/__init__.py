"""Finding stars, and taking them out."""
