"""The oxygen airglow above the limb: out-of-band light."""
