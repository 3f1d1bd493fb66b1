"""One nowcast from DataFrames, as DataFrames. `nowcast.estimate` and the command of that name both come here."""
