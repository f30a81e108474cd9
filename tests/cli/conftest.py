from engine.kit import calibrated, clean, desk, desks, done, fitted, gci  # noqa: F401
