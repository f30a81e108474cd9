"""The channels and filters, which exposure an image is, and which exposures belong together."""
