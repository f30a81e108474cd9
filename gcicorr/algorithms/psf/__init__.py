"""The point-spread function: its grid, and its measurement from stars and from Earth's edge."""
