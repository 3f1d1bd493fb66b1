"""The maths of the nowcast: arrays in, arrays out."""
