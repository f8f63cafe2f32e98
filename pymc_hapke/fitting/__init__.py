"""From observations to a posterior, by the direct route or through PyMC."""
