"""What is fitted: priors, errors, densities and PyMC models."""
