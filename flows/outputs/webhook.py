"""Calling the operator's webhook. Its address may hold a key, so no message shows it."""

import html
import json
import logging
from contextlib import suppress
from datetime import date
from pathlib import Path

import requests
from filelock import FileLock
from pydantic import SecretStr

from flows.errors import NowcastError
from flows.outputs.alerts import StandingAlert, standing_alerts
from flows.outputs.terms import read_terms
from flows.outputs.text import replace_file
from flows.settings.installation import Settings
from nowcast.known import WEEK
from nowcast.results import UNUSUAL_RISE
from storage.rows import scalar
from storage.store import Store

SENT = "alerts-sent.json"  # In the store's folder.
TIMEOUT_SECONDS = 15
LINES_A_CALL, MOST_LINES = 50, 250  # Chat services limit both a message's length and the number of messages.

log = logging.getLogger(__name__)


def call_webhook(address: SecretStr, text: str) -> None:
    """Post the text as chat services take it, with the marks escaped that they would act on."""
    try:
        body = {"text": html.escape(text, quote=False)}
        reply = requests.post(address.get_secret_value(), json=body, timeout=TIMEOUT_SECONDS, allow_redirects=False)
    except (requests.RequestException, ValueError) as error:
        raise NowcastError(f"The webhook could not be reached ({type(error).__name__}).") from None
    if not 200 <= reply.status_code < 300:
        raise NowcastError(f"The webhook answered with status {reply.status_code}.")


def send_alerts(settings: Settings, run_id: int) -> None:
    """Send those of the newest date that have not been sent. One that returns within a week is not sent again."""
    if not settings.webhook:
        return
    with Store(settings.store).read() as db:
        if run_id != scalar(db, "SELECT arg_max(run_id, as_of) FROM internal.current_runs"):
            return
        alerts, terms = standing_alerts(db, run_id), read_terms(db, run_id)
        as_of = scalar(db, "SELECT as_of FROM runs WHERE run_id = ?", run_id)
    title = ", ".join(filter(None, ["Nowcast alerts", settings.series, terms.label, f"as of {as_of}"]))
    with FileLock((path := settings.store / SENT).with_suffix(".lock")):
        sent = _read_sent(path)
        new = [own for own in alerts if abs((_day(own) - sent.get(_key(own), date.min)).days) >= WEEK]
        for start in range(0, min(len(new), MOST_LINES), LINES_A_CALL):
            told = new[start : start + LINES_A_CALL]
            rest = new[MOST_LINES:] if start + LINES_A_CALL == MOST_LINES else []
            lines = [own.line for own in told]
            lines += [f"There are {len(rest):,} more in the report."] * bool(rest)
            call_webhook(settings.webhook, "\n".join([f"{title}:", *lines]))
            sent |= {_key(own): _day(own) for own in told + rest}
            replace_file(path, json.dumps(sent, default=str, indent=0))
    if new:
        log.info("Sent %d alert%s to the webhook.", len(new), "s" * (len(new) > 1))


def _key(alert: StandingAlert) -> str:
    return " | ".join([alert.geo_value, alert.kind, alert.subject])


def _day(alert: StandingAlert) -> date:
    """An unusual week is raised on every date on which it is the newest, so it goes by its own last day."""
    return alert.time_value if alert.kind == UNUSUAL_RISE else alert.raised_on


def _read_sent(path: Path) -> dict[str, date]:
    """A file that is lost or spoilt only makes the last week's alerts go out again."""
    with suppress(FileNotFoundError, ValueError, AttributeError, TypeError):
        return {key: date.fromisoformat(day) for key, day in json.loads(path.read_text("utf-8")).items()}
    return {}
