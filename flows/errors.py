"""Failures that the user can act on. The command prints their message without a traceback."""


class NowcastError(Exception):
    """Says what failed, what state it left, and what to do next."""


class ConfigError(NowcastError):
    """A setting is unknown, or its value is not allowed."""


class InputError(NowcastError):
    """A table cannot be read, or contradicts itself. Trying again will not help."""


class SourceError(NowcastError):
    """A source gave no complete answer, after whatever retries were worth making."""
