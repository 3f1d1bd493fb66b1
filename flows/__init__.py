"""Everything that faces outward: sources, validation, Prefect flows, the report and the command."""
