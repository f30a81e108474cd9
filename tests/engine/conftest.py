from engine.kit import calibrated, clean, desk, desks, done, fitted, gci  # noqa: F401
from engine.toy import toy  # noqa: F401
