"""Training the network on simulated epidemics. It needs the `train` extra, and no nowcast imports it."""
