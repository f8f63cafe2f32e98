"""One model of a whole spectrum."""
