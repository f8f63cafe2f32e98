"""The model of a whole-disk phase curve."""
