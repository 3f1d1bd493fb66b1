"""From tidy tables to `Known`, the only input of the model."""
