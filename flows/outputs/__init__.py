"""The way out: what people see of a store."""
