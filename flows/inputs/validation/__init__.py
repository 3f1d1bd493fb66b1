"""Checks on each load and on each nowcast. A failed error stops the run; a failed warning is only recorded."""
