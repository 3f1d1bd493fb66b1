"""What the series will settle at, for the periods that are still being revised and those to come."""
