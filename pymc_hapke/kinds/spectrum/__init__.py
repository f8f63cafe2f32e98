"""All bands of a spectrum at once."""
