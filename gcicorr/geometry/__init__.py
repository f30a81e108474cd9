"""Lines of sight, tangent radii, ephemerides and ecliptic frames."""
