"""The one path by which every table is read."""
