"""The priors under which a line list is fitted.

The list alone cannot tell rising onsets with ever slower reporting from flat ones, so the priors matter.
"""

from nowcast.infections.onsets.priors import Burst, Course, Reporting, Walk
from nowcast.observation.listing import Listing

Beliefs = dict[Reporting, tuple[Course, ...]]  # Each kind of reporting, and the courses that are fitted with it.

OUTBREAK = Walk(0.12, 0.75)  # Growth that lasts only days.
WALKS = (OUTBREAK, Walk(0.05, 0.85), Walk(0.012, 0.92))
LED_WALKS = (Walk(0.04, 0.88, led=True), Walk(0.01, 0.93, led=True))

# Without a guide little else is known while reporting is in flux, so its delay has a firm shape.
IN_FLUX = Reporting(0.55, 0.35, shift=0.2, level=0.55, shape=0.25, taper=0.3, drift=0.08)
LED_IN_FLUX, DRIFTING, CALM = Reporting(0.55, 0.35), Reporting(0.165), Reporting(0.033)
# A walk would shrink one great leap in effort, and take the cases that it brings for more onsets.
# It has a penalty, since its day is chosen from the data.
LATE_START = Reporting(0.2, 0.35, shift=0.0, level=0.55, shape=0.3, taper=0.2, drift=0.03, leaps=True, penalty=1.5)
CHANGING = (IN_FLUX, LED_IN_FLUX, LATE_START)

# A field outbreak may be over in days, and be reported within hours. Its first days look like the start of a far larger
# one that is reported slowly. Those are rarer, so a longer delay has a larger penalty, and the level is held.
WAVE, POINT_SOURCE, EXPONENTIAL = Burst(12, 1.1, 1), Burst(2, 1.3, 1, noise=0.25), Walk(0.008, 0.995)
ENDING = POINT_SOURCE._replace(fall=0.4, penalty=2)  # The others would return to their level after the last case.
STEADY = Reporting(0.02, 0.07, shift=0, level=0.65, shape=0.55)
STEADY_DELAYS = ((0.8, 0.4, -2.7), (2.5, 0.55, -1.1), (7, 0.7, 0.5))  # The mean, the courses' level, and the penalty.
STEADY_WEEKDAYS = ((0.2, 0), (1, 0.7))  # Their deviation, and a further penalty.
GIVEN, GIVEN_LEVEL = STEADY._replace(level=0.2, shape=0.2, penalty=-4), 2  # With a delay that was supplied.
AT_ONCE = Reporting(0, 0.01, shift=12, level=0.01, shape=0.01, weekday=0)  # That of a list of onsets alone.


def beliefs(listing: Listing, led: bool, new: bool, given: tuple[float, float] | None) -> Beliefs:
    """Return the pairs of priors for one place.

    led : the place has a guide. given : the mean and variance of a delay that was supplied.
    """
    small, onsets_only = listing.small, listing.whole.has_onsets_only
    if led:
        kinds = (CALM,) if onsets_only else (LED_IN_FLUX, DRIFTING, CALM)
        return dict.fromkeys(kinds, (*((POINT_SOURCE, ENDING) if small else (OUTBREAK,)), *LED_WALKS))
    if onsets_only:
        return {AT_ONCE: (*WALKS, WAVE, POINT_SOURCE, ENDING)}
    if small:
        return dict.fromkeys((IN_FLUX, DRIFTING, LATE_START), _courses(WAVE.level)) | _steady(given)
    usual: Beliefs = dict.fromkeys((IN_FLUX, DRIFTING, CALM, LATE_START), WALKS)
    return usual | _steady(given) if new else usual


def is_steady(kind: Reporting) -> bool:
    return kind.step <= STEADY.step


def _steady(given: tuple[float, float] | None) -> Beliefs:
    """Return the priors for a constant delay: a gamma of shape 2, whose variance rounding to days raises by 1/6."""
    if given:
        return {GIVEN._replace(delay=given): _courses(GIVEN_LEVEL)}
    return {
        STEADY._replace(delay=(mean, mean**2 / 2 + 1 / 6), weekday=weekday, penalty=penalty + further): _courses(level)
        for mean, level, penalty in STEADY_DELAYS
        for weekday, further in STEADY_WEEKDAYS
    }


def _courses(level: float) -> tuple[Course, ...]:
    return *(burst._replace(level=level) for burst in (WAVE, POINT_SOURCE, ENDING)), EXPONENTIAL
