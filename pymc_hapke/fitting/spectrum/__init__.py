"""One fit of a whole spectrum."""
