"""The responsivity of one channel or filter over another's."""
