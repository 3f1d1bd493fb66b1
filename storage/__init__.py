"""The DuckDB store: versioned inputs, runs and their results. Only its SQL relations are public."""
