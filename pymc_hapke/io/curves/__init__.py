"""Whole-disk phase curves, and reading them."""
