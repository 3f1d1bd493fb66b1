"""The delay from onset to report, which the main model and the paper's methods share."""
