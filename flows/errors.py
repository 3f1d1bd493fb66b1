"""Failures that the user can act on. The command prints their message without a traceback."""


class NowcastError(Exception):
    """Says what failed, what state it left, and what to do next."""


class ConfigError(NowcastError):
    """A setting is unknown, or its value is not allowed."""


class InputError(NowcastError):
    """A table cannot be read, or contradicts itself. Trying again will not help."""


class SourceError(NowcastError):
    """A source gave no complete answer, after whatever retries were worth making."""


def describe(error: Exception) -> str:
    """For the user, whatever the error."""
    from nowcast.known import BadInput, NotEnoughData
    from storage.errors import StoreError

    if isinstance(error, NowcastError | StoreError | BadInput | NotEnoughData):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if is_interruption(error):
        return "Interrupted. What was published is intact."
    return f"Unexpected {type(error).__name__}: {error}. Set NOWCAST_DEBUG=1 to see where."


def is_interruption(error: Exception) -> bool:
    """DuckDB's form of a signal."""
    return str(error) == "Query interrupted"
