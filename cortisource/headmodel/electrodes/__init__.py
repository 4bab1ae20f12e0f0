"""Electrode positions, and their fit to a head."""
