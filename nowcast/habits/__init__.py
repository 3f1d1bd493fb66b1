"""How each place reports: the days it skips, its weekdays, its odd reports and its noise."""
