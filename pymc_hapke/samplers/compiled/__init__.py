"""Numerical code that runs without Python, PyTensor or the GIL."""
