"""Reading and judging the posterior of a whole spectrum."""
