"""The curve of infections behind the cleaned reports; docs/model.md describes the model."""
