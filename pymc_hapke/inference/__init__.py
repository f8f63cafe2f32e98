"""Sampling any problem, and judging and storing any posterior."""
