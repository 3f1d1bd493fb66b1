"""From the cleaned series to joint paths of its recent and coming weeks."""
