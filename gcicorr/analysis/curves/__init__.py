"""The parts of a light curve: its change, its asymmetries, its driver and its files."""
