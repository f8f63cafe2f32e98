"""Adaptive importance sampling: the cheap first attempt, which must prove itself."""
