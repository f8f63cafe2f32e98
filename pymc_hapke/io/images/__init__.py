"""Spacecraft images: their files, their backplanes, and their pixels as observations."""
