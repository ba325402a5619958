"""Vaccine plans that keep the reproduction number under 1 at a stated risk."""
