"""The image that steps work on, its quality flags, errors and checksums."""
