"""A small neural network that has seen only simulated epidemics. `make train` rebuilds weights.npz."""
