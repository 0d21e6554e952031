"""Magnets whose polarisation is their remanence, in closed form."""
