"""The forecasters. Each is a function from a `History` to a `Forecast`, and has one line in ensemble.py."""
