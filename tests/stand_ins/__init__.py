"""Loopback HTTP servers that behave as the outside services are documented to, and fail on request."""
