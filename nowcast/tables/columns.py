"""The columns of each kind of table, and the limits on their values."""

_SERIES = ("geo_value", "time_value", "value", "issue")
COLUMNS: dict[str, tuple[str, ...]] = {
    "cases": _SERIES,
    "ascertainment": _SERIES,
    "indicators": ("signal", *_SERIES),
    "linelist": ("geo_value", "onset_date", "report_date", "count", "issue"),
    "delay": ("geo_value", "time_value", "delay", "probability"),
    "geography": ("geo_value", "population", "parent", "name", "geo_type", "aliases"),
}
REQUIRED: dict[str, tuple[str, ...]] = {
    "cases": ("time_value", "value"),
    "ascertainment": ("time_value", "value"),
    "indicators": ("time_value", "value"),
    "linelist": ("report_date",),
    "delay": ("delay", "probability"),
    "geography": ("geo_value",),
}
IMPORTED = "imported_count"  # A line list's further column, where it says how many of a count were infected elsewhere.
DATES = ("time_value", "onset_date", "report_date", "issue")
NUMBERS = ("value", "count", "delay", "probability", "population")

FIRST_YEAR, LAST_YEAR = 1900, 2099
LONGEST_DELAY = 1_000
NO_MONTHS = "Months cannot be nowcast. Give the table by day or by week."
