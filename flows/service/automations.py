"""Prefect automations that call the operator's webhook."""

import json
from datetime import timedelta
from uuid import UUID

from prefect import get_client
from prefect.blocks.webhook import Webhook
from prefect.events.actions import CallWebhook, DoNothing
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.types import SecretDict
from pydantic import SecretStr

QUIET_LIMIT = timedelta(hours=26)  # A day, a clock change, and an hour for the run itself.
HEADERS = SecretDict({"Content-Type": "application/json"})


def install_automations(name: str, deployment_id: UUID, webhook: SecretStr | None, several: bool = False) -> None:
    """Create or replace a deployment's two automations. Without a webhook they show only in the UI's event feed.

    several : the deployment runs several series, and a failed run's name says which of them failed.
    """
    block_id = Webhook(url=webhook, headers=HEADERS).save(f"nowcast-{name}", overwrite=True) if webhook else None
    runs = {"prefect.resource.id": f"prefect.deployment.{deployment_id}"}
    alerts = {
        "a run failed": EventTrigger(
            expect={"prefect.flow-run.Failed", "prefect.flow-run.Crashed", "prefect.flow-run.TimedOut"},
            match_related=runs,
        ),
        "no run has succeeded for a day": EventTrigger(
            expect={"prefect.flow-run.Completed"}, match_related=runs, posture=Posture.Proactive, within=QUIET_LIMIT
        ),
    }
    with get_client(sync_client=True) as client:
        for event, trigger in alerts.items():
            title = f"Nowcast {name}: {event}"
            which = " ({{ event.resource.name }})" * (several and trigger.posture == Posture.Reactive)
            payload = json.dumps({"text": f"{title}{which}. `nowcast status` gives the cause."})
            action = CallWebhook(block_document_id=block_id, payload=payload) if block_id else DoNothing()
            for earlier in client.read_automations_by_name(title):
                client.delete_automation(earlier.id)
            client.create_automation(AutomationCore(name=title, trigger=trigger, actions=[action]))
