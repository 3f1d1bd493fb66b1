"""The headline nowcast; docs/headline.md describes the model."""

from nowcast.headline.fit import fit_headline

__all__ = ["fit_headline"]
