"""The brief: one place across all series, for a reader who knows nothing of how it was made."""
