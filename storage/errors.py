"""These are the failures of the store that the user can act on."""


class StoreError(Exception):
    """The store cannot be read or written. What was published before is untouched."""


class MassDeletion(StoreError):
    """A snapshot lacks much of what its source held before."""
