"""Shields that have ends or saturate, whose iron is solved for by finite elements."""
