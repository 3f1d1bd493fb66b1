"""A run turns stored inputs into a published nowcast, as Prefect tasks or without them."""
