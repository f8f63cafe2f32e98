"""Intimate mixtures: what share of a sample is each of some members."""
