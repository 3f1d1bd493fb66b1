"""The names that the columns of each kind of table usually go by."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from flows.settings.tables import Kind, TableOptions

SERIES: tuple[Kind, ...] = ("cases", "indicators", "ascertainment")

# Each string is a rank of equally good names. Our own name comes before them all.
_CODES = "fips fips_code county_fips geo_id geo_code location_code location_id place_code region_code area_code"
_PLACES = "county district state province province_state region country country_region area municipality jurisdiction"
_REPORT = "report_date date_report date_reported reported_date date_of_report report_dt reporting_date"
_REPORT += " notification_date date_notification date_of_notification"
_DAILY = "new_cases new_case cases_new daily_cases new_confirmed daily_new_cases"
_TOTALS = "cumulative cumulative_cases cases_cumulative cum_cases total_cases cases_total tot_cases total_confirmed"
_COUNTS = "cases count counts case_count confirmed confirm confirmed_cases reports n"
_WEEK_ENDS = "week_end week_ending week_end_date week_ending_date week_ended end_of_week target_end_date"
_WEEKS = "week year_week week_number week_no week_num iso_week iso_year_week year_week_iso epiweek mmwr_week"
_WEEKS += " calendar_week kw woche kalenderwoche meldewoche semaine semana"
_WEEK_STARTS = "week_start week_start_date week_starting week_beginning week_commencing start_of_week week_of"
_YEARS = ("iso_year epi_year mmwr_year", "year jahr meldejahr année año ano")  # A week's year is not the calendar's.
_OTHER_COUNTS = "observation fallzahl admissions"
_FOREIGN_COUNTS = "casos casi cas fälle faelle"
_ADDED = "new_confirm new_reports increment increments added"
_CASE_IDS = "case_id id_case case_no case_number case_ref case_reference case_code notification_id id_caso fall_id"
_PEOPLE = "patient_id id_patient person_id subject_id participant_id patient_number"
_USUAL = {
    "case_id": (_CASE_IDS, "id uid uuid unique_id record_id", _PEOPLE),
    "geo_value": (_CODES, "location place geo code iso_code", _PLACES, "location_name area_name"),
    "time_value": (f"date reference_date datum fecha {_REPORT}", "day time data"),
    "issue": ("issue_date as_of version",),
    "signal": ("indicator signal_name indicator_name", "variable metric"),
    "onset_date": (
        "onset onset_dt date_onset date_of_onset symptom_onset symptom_onset_date date_symptom_onset "
        "date_onset_symptoms date_of_symptom_onset",
        "dt_onset dt_symptom_onset symptom_onset_dt symptoms_onset onset_of_symptoms date_of_onset_of_symptoms "
        "illness_onset illness_onset_date date_of_illness_onset symptom_date date_symptoms",
        "reference_date",
        "onset_week week_onset week_of_onset reference_week",
    ),
    "report_date": (
        f"{_REPORT} cdc_report_dt report reported",
        "dt_report dt_reported reported_dt reported_on dt_notification notification_dt date_notified notified_date",
        "date",
        "report_week week_report week_of_report",
    ),
    "count": ("n counts cases new_cases case_count",),
    "delay": ("delay_days days lag", "day"),
    "probability": ("prob pmf p proportion",),
    "population": ("pop total_population population_total inhabitants",),
    "parent": ("parent_code parent_id parent_geo_value",),
    "name": ("location_name place_name area_name",),
    "geo_type": ("level type",),
    "aliases": ("alias", "abbreviation"),
}
_IN_SERIES = {"geo_value": ("country_name geography",), "time_value": (_WEEK_ENDS, _WEEKS, _WEEK_STARTS)}
_BY_UNIT = "*"  # The rank of any name that speaks of the declared unit.
_ANY_COUNTS = (_DAILY, _COUNTS, _TOTALS, _OTHER_COUNTS, _FOREIGN_COUNTS)
_CASE_VALUES = {
    None: _ANY_COUNTS,
    "counts": _ANY_COUNTS,
    "increments": (_ADDED, _DAILY, _COUNTS, _OTHER_COUNTS, _FOREIGN_COUNTS),
    "level": (_BY_UNIT, "level observation", _COUNTS),
    "cumulative": (_TOTALS, _COUNTS),
    "rates": ("rate case_rate incidence incidence_rate cases_per_100k", _COUNTS, _BY_UNIT, "observation"),
    "percent": (_BY_UNIT, "observation", _COUNTS),
    "proportion": (_BY_UNIT, "observation", _COUNTS),
}
_UNITS = {
    "percent": r"%|percent|pct|prozent|pourcent|porcent",
    "proportion": r"proportion|fraction|anteil|positivity|\b(prop|share)\b",
    "rates": r"rates?\b|inciden|inzidenz|per ?100|100k",
}
_MEASURED = (
    r"concentra|\bconc\b|copies|\bgc\b|vir(al|us) ?(load|last|activity)|wval|\brna\b|waste ?water|abwasser|pmmov"
)
_PRESENT = r"occup|\bbeds?\b|census|in ?patients?\b|in (hospital|icu)|(icu|hosp\w*) patients"
_PRESENT += r"|current|\bactive|prevalen|belegt"
_ROLLING = r"(7|14|seven)[ -]?(d\b|da|tage)|rolling|moving|smoothed|\b(avg|average|ma ?7)\b"
_ORIGINS = r"origin|acqui|source|travel|transmi|classif|infect|\btype\b"
_DELAY = re.compile(
    r"(?P<stem>[^\d>≥]*?)[ _.-]*(?P<over>>=?|≥)? ?(?P<number>\d{1,3})"
    r"[ _]?(?P<unit>d|days?|w|wks?|weeks?)?(\+|[ _]?plus)?"
)


def plain(name: str) -> str:
    """Without case, spaces and punctuation, so that `Report Date ` is `report_date`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def usual_names(ours: str, kind: Kind, options: TableOptions, header: Sequence[str] = ()) -> list[set[str]]:
    """Ranks of plain names, best first."""
    if ours == "year":
        return [set(map(plain, rank.split())) for rank in _YEARS]
    ranks = _USUAL.get(ours, ()) + (_IN_SERIES.get(ours, ()) if kind in SERIES else ())
    if ours == "value":
        others = (options.signal or "").replace(" ", "") if kind == "indicators" else "factor"
        ranks = _CASE_VALUES[options.values] if kind == "cases" else (others, "observation")
        if _BY_UNIT in ranks:
            fitting = " ".join(plain(name) for name in header if options.values in units_named(name))
            ranks = tuple(fitting if rank == _BY_UNIT else rank for rank in ranks)
    elif ours == "geo_value" and kind == "geography":
        ranks = (*ranks, "id", "name")
    return [set(map(plain, rank.split())) - {""} for rank in (ours, *ranks)]


def words(name: str) -> str:
    """Return the name in small letters, with spaces for its underscores and between the words of `CamelCase`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", name).casefold()


def unit_named(name: str) -> str | None:
    """The share or rate that a column's name, or a label, speaks of."""
    spaced = name.casefold().replace("_", " ")
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, spaced)), None)


def units_named(name: str) -> set[str]:
    return {unit for unit in (unit_named(name), "level" * names_level(name)) if unit}


def names_concentration(name: str) -> bool:
    return bool(re.search(_MEASURED, words(name)))


def names_level(name: str, weekly: bool = False) -> bool:
    """In a weekly table, a sum or mean over seven days is simply the week's."""
    present = re.search(_PRESENT, words(name)) and not re.search(r"new|admi", words(name))
    return bool(names_concentration(name) or present or (re.search(_ROLLING, words(name)) and not weekly))


def names_places(name: str) -> bool:
    return bool({*_PLACES.split(), "territory", "site", "location", "city", "plant"} & {*re.split(r"\W", words(name))})


def names_reports(name: str) -> bool:
    return plain(name) in map(plain, _REPORT.split())


def marks_of_imported(name: str) -> str | None:
    """Return a pattern for the cells that would mark an imported case, if the column's name speaks of such."""
    if re.search(r"\bimport(ed|ado|iert|é)?\b", words(name)):
        return r"import\w*|yes|y|true|1"
    return r"import(ed|ado|iert|é)|overseas|abroad" if re.search(_ORIGINS, words(name)) else None


def names_number_of_cases(name: str) -> bool:
    return bool(
        re.fullmatch(r"(anzahl|n|num|numberof|count(of)?|total)(cases?|fall|fälle|casos)|freq(uency)?", plain(name))
    )


def names_delays(name: str) -> bool:
    return bool(re.fullmatch(r"(report(ing)?)?(d|delay|lag)(in)?(days?|weeks?)?", plain(name)))


class DelayHeading(NamedTuple):
    """A column of a wide reporting triangle, such as `value_3w`. unit : "d" or "w", if the name says which."""

    stem: str
    delay: int
    unit: str


def delay_heading(name: str) -> DelayHeading | None:
    """`>10w` has the delay 11."""
    if not (match := _DELAY.fullmatch(name.strip().casefold())):
        return None
    return DelayHeading(plain(match["stem"]), int(match["number"]) + (match["over"] == ">"), (match["unit"] or "")[:1])


def names_people(name: str) -> bool:
    return plain(name) in map(plain, _PEOPLE.split())


def names_weeks(name: str) -> bool:
    return plain(name) in map(plain, _WEEKS.split())


def names_mmwr(name: str) -> bool:
    return bool(re.search("mmwr|epiweek|cdcweek", plain(name)))


def names_first_days(name: str) -> bool:
    return bool(
        re.search(
            r"(week|woche).*(start|begin|commenc)|(start|begin).*(week|date)|^weekof$|^dataini|^sdate$", plain(name)
        )
    )


def names_last_days(name: str) -> bool:
    return bool(re.search(r"week.*end|end.*week|enddate|^edate$", plain(name)))


def names_totals(value_column: str | None, header: list[str]) -> bool:
    """Whether the column's name says cumulative, or a wide table has the layout of JHU's cumulative files."""
    if value_column is not None:
        return plain(value_column) in map(plain, _TOTALS.split())
    return {"provincestate", "countryregion", "lat"} <= set(map(plain, header))
