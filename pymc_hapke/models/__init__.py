"""Priors, errors, and the problems that are made of them."""
