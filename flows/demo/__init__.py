"""A simulated outbreak, and the real flows run on it."""
