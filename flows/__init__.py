"""Everything that faces outward. `flows.read_table`, `flows.daily.daily` and `flows.backfill.backfill` are public."""

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flows.notebook import read_table

__all__ = ["read_table"]

# Set before any library is imported; each yields to a value that the user has set.
for _name, _value in {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
    "PREFECT_LOGGING_EXTRA_LOGGERS": "flows,storage",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
}.items():
    os.environ.setdefault(_name, _value)


def __getattr__(name: str) -> Any:
    # On first use, so that the light commands do not wait for pandas.
    if name != "read_table":
        raise AttributeError(f"module 'flows' has no attribute {name!r}")
    from flows.notebook import read_table

    return read_table
