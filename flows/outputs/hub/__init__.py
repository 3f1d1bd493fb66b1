"""Files for forecast hubs, in the format of the hubverse."""
