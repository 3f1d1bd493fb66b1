"""The curve of infections behind the cleaned reports; docs/headline.md describes the model."""
