"""The parts of a light curve: its change, its asymmetries, its driver, its files and its figure."""
