"""What the inputs must satisfy, as plain data that pandas or Great Expectations can apply."""
