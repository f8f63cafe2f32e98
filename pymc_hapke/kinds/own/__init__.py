"""Users' own PyMC models."""
