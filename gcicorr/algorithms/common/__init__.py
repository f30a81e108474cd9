"""Filters, backgrounds and splines that several corrections use."""
