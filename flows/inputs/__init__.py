"""The way in: from files and services, through validation, to the store."""
