"""One surface, measured in several directions."""
