"""The models that corrections share: the outer exosphere, the sky, stray light, the limb and polar cells."""
