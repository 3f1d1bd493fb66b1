"""Onsets from the line list, estimated together with a speed of reporting that changes by the day of report."""
