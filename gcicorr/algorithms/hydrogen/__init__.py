"""Exospheric hydrogen: published models of its density, and the light that it scatters along a ray."""
