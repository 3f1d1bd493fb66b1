"""The demo simulates an outbreak, and runs the real flows on it."""
