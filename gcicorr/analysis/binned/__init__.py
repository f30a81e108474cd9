"""How one image is measured in polar bins: means, gaps, and random and systematic errors."""
