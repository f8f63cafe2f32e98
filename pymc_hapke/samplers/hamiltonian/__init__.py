"""Hamiltonian Monte Carlo for a long chain of local variables under a few global ones."""
