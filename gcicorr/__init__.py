"""Calibrated exospheric radiance (L1C) from Carruthers GeoCoronal Imager L1B images."""

import pkgutil

from gcicorr._version import __version__

__path__ = pkgutil.extend_path(__path__, __name__)
__all__ = ["__version__"]
