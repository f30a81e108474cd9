"""The commands ``process``, ``run`` and ``inspect``: their checks, their products and their records."""
