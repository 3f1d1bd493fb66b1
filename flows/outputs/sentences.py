"""A place's answers in whole sentences. The report, the overview and the brief all quote these."""

from collections.abc import Iterator
from datetime import timedelta

from flows.outputs.outlook import Band, Limit, SeasonPeak
from flows.outputs.summary import Row, expected, reported
from flows.outputs.terms import Terms
from nowcast.known import WEEK
from nowcast.results import LIKELY
from nowcast.wording import amount, as_given, chance, day_name, in_turn

ENOUGH_SEASONS = 5  # The fewest that the Moving Epidemic Method asks for.
WHICH_WEEK = "The peak can lie above each single week's forecast, since any of them may turn out the highest."
WORTH_SAYING = 0.1  # The least chance that the peak is past.

_LEFT_OUT = "which the trend and the next week leave out"
ODDITIES = {
    "backlog": f"includes what may be a backlog, {_LEFT_OUT}",
    "correction": f"includes a negative correction, {_LEFT_OUT}",
    "placeholder": f"has what looks like a placeholder or an incomplete week, {_LEFT_OUT}",
    "batch": "has a report that covers several weeks, which the trend and the next week spread over them",
    "outlier": f"has a value far from its neighbours, {_LEFT_OUT}",
    "gap": "has days without a report, which the trend allows for",
    "holiday": "has days with unusual reports or none, as on a holiday, which the trend allows for",
}


def band_of(row: Row, name: str) -> Band:
    return row[f"{name}_lower"], row[name], row[f"{name}_upper"]


def about(band: Band, terms: Terms) -> str:
    """Write an estimate with its range, unless that has no width."""
    lower, median, upper = (amount(value, terms.unit) for value in band)
    return f"about {median}" + f" (range {lower} to {upper})" * (lower != upper)


def signed(change: float) -> str:
    percent = round(100 * change)
    return f"{'+' if percent > 0 else '−' if percent else ''}{abs(percent):,}%"


def newest_week(row: Row, terms: Terms) -> str:
    """Say what was reported for the newest week, and what is expected in the end."""
    week, seen, end = f"the week to {day_name(row['time_value'])}", reported(row, terms.unit), expected(row, terms.unit)
    week += ", the last with a report" * (row["next_week"] is None)
    if not seen:
        return f"The {terms.measure} is not reported for {week}, and about {end}{terms.per} is expected in the end."
    is_plural = terms.unit == "counts" and seen != "1"
    found = f"The reported {terms.measure} was {seen}{terms.per} for {week}"
    found = f"{seen} {terms.things} were reported for {week}" if is_plural else found
    if seen == end:
        return f"{found}."
    if terms.unit == "level" and terms.period == 1:
        return f"{found}; with the days between its samples, it is about {end}."
    return f"{found}, and about {end} {'are' if is_plural and end != '1' else 'is'} expected in the end."


def weeks(row: Row, terms: Terms) -> Iterator[str]:
    """Describe the newest week, whatever is odd about it or the one before, and the next."""
    if row["expected"] is None:
        return
    yield newest_week(row, terms)
    lower, _, upper = (amount(value, terms.unit) for value in band_of(row, "expected"))
    if lower != upper:
        yield f"The range for its final figure is {lower} to {upper}."
    yield from (f"That week {ODDITIES[word]}." for word in row["odd"])
    yield from (f"The week before {ODDITIES[word]}." for word in row["odd_before"])
    if row["next_week"] is not None:
        yield next_week(row, terms)


def next_week(row: Row, terms: Terms) -> str:
    week = day_name(row["time_value"] + timedelta(WEEK))
    return f"For the week to {week}, expect {about(band_of(row, 'next_week'), terms)}."


def trend(row: Row, terms: Terms) -> str:
    """Give the figures that stand behind the trend's word."""
    if row["change"] is None:
        if row["expected"] is None:
            return "There is too little data."
        return "Its reports are overdue." if row["next_week"] is None else "The last two weeks are at or near zero."
    lower, median, upper = map(signed, band_of(row, "change"))
    subject = "Infections change by" if terms.delayed else "The change is"
    found = f"{subject} {median} a week (range {lower} to {upper})"
    found += f", and the chance of growth is {chance(row['probability_growing'])}"
    found += f"; that rests on {terms.few}." if row["few"] else "."
    if (
        not terms.delayed
        and row["week_before"] is not None
        and row["change"] * (row["next_week"] - row["expected"]) < 0
    ):
        week = day_name(row["time_value"] - timedelta(WEEK))
        before = f"about {amount(row['week_before'], terms.unit)} in the week to {week}"
        found += f" It is measured over two weeks, starting from {before}."  # Or the next week would seem to deny it.
    return found


def limit_value(limit: Limit, terms: Terms) -> str:
    return (amount if limit.is_seasonal else as_given)(limit.value, terms.unit)


def level(row: Row, limits: list[Limit], terms: Terms) -> str:
    """Say how high the newest week is, and against what."""
    if not row["level"]:
        return "There is no level, since the history has no whole past season to compare with."
    steps = in_turn([f"{own.name} above {limit_value(own, terms)}" for own in limits if own.is_seasonal])
    past = "the one past season" if row["seasons"] == 1 else f"{row['seasons']} past seasons"
    rough = " With so few seasons, these thresholds are rough." * (row["seasons"] < ENOUGH_SEASONS)
    if (end := expected(row, terms.unit)) != reported(row, terms.unit):
        past += f", going by the expected {end}"
    return f"The level is {row['level']} against the peak weeks of {past}. A week is {steps}.{rough}"


def exceedances(limits: list[Limit], terms: Terms) -> Iterator[str]:
    """Give the chances of passing each of the user's thresholds, and the next of the seasons'."""
    ahead = [own for own in limits if own.is_seasonal and next(iter(own.chances.values())) < LIKELY][:1]
    for limit in [own for own in limits if not own.is_seasonal] + ahead:
        (week, now), *later = limit.chances.items()
        odds, subject = [chance(own) for _, own in later], f"the {limit.name} threshold of {limit_value(limit, terms)}"
        found = f"The chance of being above {subject} is {chance(now)} for the week to {day_name(week)}"
        if len(set(odds)) == 1:
            yield f"{found}, and {f'{odds[0]} ' * (odds[0] != chance(now))}for each of the {len(odds)} weeks after it."
        else:
            yield f"{found}, and for the weeks after it {in_turn(odds)}." if odds else f"{found}."


def peak(own: SeasonPeak, terms: Terms) -> str:
    """Say when the season's highest week is likely to be, and how high."""
    (earliest, likely, latest), height = map(day_name, own.weeks), about(own.height, terms)
    if own.passed >= LIKELY:
        odds = f"The chance of a higher week still to come is {chance(1 - own.passed)}."
        return f"The season's peak was probably the week to {likely}, at {height}. {odds}"
    past = f" The chance that it has come already is {chance(own.passed)}." * (own.passed >= WORTH_SAYING)
    when = f"around the week to {likely}" + f" (range {earliest} to {latest})" * (earliest != latest)
    return f"The season's peak is expected {when}, at {height}.{past} {WHICH_WEEK}"
