"""What runs the flows: their tasks, the Prefect server, and the schedule."""
