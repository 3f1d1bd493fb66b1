"""Simulated epidemics and their feeds, which are all that the network learns from. docs/forecaster.md has the maths."""
