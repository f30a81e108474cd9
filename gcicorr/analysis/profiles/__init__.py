"""The mean radial profile of many images, and its files."""
