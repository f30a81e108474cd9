"""The residual flat field: what is left of each camera's smooth response after L1B's own flat."""
