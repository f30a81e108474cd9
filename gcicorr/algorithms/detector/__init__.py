"""What the detector and registration leave in an image: noise, bad pixels and stripes."""
