"""Magnets that the field polarises further, in two dimensions."""
