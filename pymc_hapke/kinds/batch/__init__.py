"""Many independent inversions: every band of a spectrum, every pixel of an image."""
