"""Completing a revised series from its own versions; docs/revisions.md describes the model."""
