"""Numerical tools that know nothing of magnets."""
