"""Telling the operator how things stand: in the Prefect UI, in a terminal, and by webhook."""
