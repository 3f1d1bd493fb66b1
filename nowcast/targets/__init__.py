"""The published answers. Each is a function of the paths, or where a delay is known, of the infections."""
