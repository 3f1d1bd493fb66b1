"""Serving the daily deployment."""

import logging
from typing import Any

from prefect import serve
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from flows.daily import daily
from flows.errors import ConfigError
from flows.service.alerts import install_alerts
from flows.settings.installation import Settings
from flows.settings.sources import public_url

log = logging.getLogger(__name__)


def serve_daily(name: str, settings: Settings, parameters: dict[str, Any]) -> None:
    """Run the schedule until interrupted. Each run reads the settings anew, so only the schedule needs a restart."""
    try:
        schedule = Cron(settings.cron, timezone=settings.timezone)
    except ValueError:
        raise ConfigError(
            f"cron = {settings.cron!r} is not a schedule. For six each morning, write 0 6 * * *."
        ) from None
    deployment: Any = daily.to_deployment(
        name, schedule=schedule, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    install_alerts(name, deployment.apply(), settings.webhook)
    ui = get_current_settings().ui_url
    where = f" The UI is at {public_url(ui)}." if ui else ""
    log.info(
        "Serving daily-nowcast/%s at '%s' in %s.%s Stop with Ctrl-C.", name, settings.cron, settings.timezone, where
    )
    # Stopping leaves the schedule active, so that the automation notices if nobody starts it again.
    serve(deployment, pause_on_shutdown=False, limit=1, print_starting_message=False)
