"""Reading observations from the files that laboratories and missions write."""
