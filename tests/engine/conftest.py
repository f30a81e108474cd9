from engine.kit import calibrated, clean, desk, desks, done, gci  # noqa: F401
