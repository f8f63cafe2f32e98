"""A batch whose pixels are places on a body."""
