"""Where Earth really is in an image, measured from its limb."""
