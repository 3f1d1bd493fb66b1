"""Cleaning each signal: its period, revisions, reporting pattern and outliers. Only this reads raw reports."""
