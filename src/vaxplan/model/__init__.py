"""Households, scenarios and the reproduction number. Arrays only: no files, no solver."""
