"""The DuckDB store holds versioned inputs, runs and their results. Only its SQL relations are public."""
