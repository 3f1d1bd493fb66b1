"""The way through: from what is stored to a published nowcast, as Prefect tasks or without them."""
