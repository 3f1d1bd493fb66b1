"""Our stored predictions, ranked among the models of a forecast hub."""
