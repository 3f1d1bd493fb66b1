from datetime import timedelta

import pytest

from flows.backfill import backfill
from flows.daily import daily
from tests.conftest import made_once
from tests.flows.outputs.pages import CHROMIUM, FRIDAY, write_states


@pytest.fixture(scope="session")
def states(tmp_path_factory):
    """A folder with the settings and the stores of `write_states`, run on four Fridays. Tests must not change it."""

    def make(folder):
        folder.mkdir()
        write_states(folder)
        backfill(FRIDAY - timedelta(21), FRIDAY - timedelta(7), every=7, config=folder / "nowcast.toml")
        daily(FRIDAY, config=folder / "nowcast.toml")

    return made_once(tmp_path_factory, "states", make)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--host-resolver-rules=MAP * ~NOTFOUND"])


@pytest.fixture
def browse(browser):
    """Opens a report, and fails the test on any console error, dialog or request to the network."""
    problems = []

    def browse(path, width=1200, address="", **options):
        page = browser.new_page(viewport={"width": width, "height": 900}, **options)
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on(
            "request",
            lambda request: not request.url.startswith(("file:", "blob:")) and problems.append(request.url),
        )
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append(dialog.message) or dialog.dismiss())
        page.goto(path.as_uri() + address)
        return page

    yield browse
    for context in browser.contexts:
        context.close()
    assert problems == []
