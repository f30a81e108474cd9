"""The image that steps work on, with its flags, noise, error budget, verdict and record."""
