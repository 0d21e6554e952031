"""Designs, and what can be computed from one: validity, multipoles, metrics and the field."""
