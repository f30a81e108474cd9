"""The offsets of the detector's columns and halves, at the angle that registration left."""
