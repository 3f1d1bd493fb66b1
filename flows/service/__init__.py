"""What keeps it running unattended: the Prefect server, the schedule, alerts and health."""
