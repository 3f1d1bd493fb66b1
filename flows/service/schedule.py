"""Serving the daily deployment."""

import asyncio
import logging
import os
from contextlib import suppress
from datetime import date
from multiprocessing import resource_tracker
from typing import Any

from prefect import get_client
from prefect.exceptions import TerminationSignal
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from flows.daily import daily
from flows.errors import ConfigError
from flows.service.automations import install_automations
from flows.settings.installation import Settings
from flows.settings.series import folder_of
from flows.settings.sources import public_url
from storage.errors import StoreError
from storage.runs import is_published
from storage.store import Store

log = logging.getLogger(__name__)


def serve_daily(name: str, settings: Settings, parameters: dict[str, Any], series: list[str]) -> None:
    """Run the schedule until interrupted. Each run reads the settings anew, so only the schedule needs a restart.

    series : the names of several. If one of them lacks today's nowcast, a run starts at once.
    """
    try:
        schedule = Cron(settings.cron, timezone=settings.timezone)
    except ValueError:
        raise ConfigError(
            f"cron = {settings.cron!r} is not a schedule. For six each morning, write 0 6 * * *."
        ) from None
    # Stopping leaves the schedule active, so that the automation notices if nobody starts it again.
    runner: Any = Runner(pause_on_shutdown=False, limit=1)
    # The working folder may hold a `flows` of the user's own. Prefect searches it first when it imports a deployment's
    # entry point, so the runner is given the flow itself; and Python does when it starts, unless it is told not to.
    os.environ["PYTHONSAFEPATH"] = "1"
    deployment_id = runner.add_flow(
        daily, name, schedule=schedule, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    install_automations(name, deployment_id, settings.webhook, bool(series))
    if not all(_has_run(Store(settings.store / folder_of(own)), settings.today()) for own in series):
        with get_client(sync_client=True) as client:
            client.create_flow_run_from_deployment(deployment_id)
        log.info("Today's nowcast is not published yet, so a run starts now.")
    ui = get_current_settings().ui_url
    where = f" The UI is at {public_url(ui)}." if ui else ""
    log.info(
        "Serving daily-nowcast/%s at '%s' in %s.%s Stop with Ctrl-C.", name, settings.cron, settings.timezone, where
    )
    with suppress(KeyboardInterrupt, TerminationSignal):
        asyncio.run(runner.start())
    # Runs are started through multiprocessing, whose helper process would outlive this one.
    with suppress(AttributeError):
        resource_tracker._resource_tracker._stop()  # type: ignore[attr-defined]


def _has_run(store: Store, today: date) -> bool:
    with suppress(StoreError), store.read() as db:
        return is_published(db, today)
    return False
