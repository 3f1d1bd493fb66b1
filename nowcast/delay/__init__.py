"""The delay from onset to report, which the headline and the paper's methods share."""
