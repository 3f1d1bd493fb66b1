"""A hub's targets for the season's peak. Its season is the weeks that it lists for the peak's week."""

from datetime import date, timedelta

from flows.errors import ConfigError
from flows.outputs.hub.tasks import Rounds, Target
from nowcast.known import Season

MOST_WEEKS = 53


def is_peak(target: Target) -> bool:
    return not target.is_step_ahead and "peak" in target.target_id.lower()


def hub_season(rounds: Rounds) -> Season | None:
    """Return None if no target asks for the peak's week."""
    for task in rounds.model_tasks:
        if "pmf" in task.output_type and any(map(is_peak, task.target_metadata)):
            texts = task.output_type["pmf"].output_type_id.values
            try:
                weeks = sorted(date.fromisoformat(str(text)) for text in texts)
            except ValueError:
                continue
            if not 0 < len(weeks) <= MOST_WEEKS or weeks[-1] - weeks[0] != timedelta(weeks=len(weeks) - 1):
                raise ConfigError(f"The hub's peak weeks must be 1 to {MOST_WEEKS} weeks in a row, but are not.")
            return Season(weeks[0] - timedelta(6), weeks[-1])
    return None
