"""Reading and writing the files that laboratories, missions and surveys use."""
