"""Reading and judging the posterior of a phase curve."""
