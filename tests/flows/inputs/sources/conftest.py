import os
from types import SimpleNamespace

import pytest
import tenacity

from tests.flows.inputs.sources.examples import KEY, KEY_VARIABLES
from tests.stand_ins.delphi import DelphiV4, DelphiV5
from tests.stand_ins.files import Census, Files
from tests.stand_ins.socrata import Socrata


@pytest.fixture(scope="module", autouse=True)
def _own_environment():
    """Neither the developer's keys nor their proxy take part."""
    with pytest.MonkeyPatch.context() as patch:
        for variable in [*KEY_VARIABLES, *(name for name in os.environ if name.lower().endswith("_proxy"))]:
            patch.delenv(variable, raising=False)
        yield


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds of each pause between tries, which are recorded instead of waited out."""
    seconds = []
    monkeypatch.setattr(tenacity.nap, "time", SimpleNamespace(sleep=lambda pause: pause and seconds.append(pause)))
    return seconds


@pytest.fixture
def key(monkeypatch):
    for variable in KEY_VARIABLES:
        monkeypatch.setenv(variable, KEY)
    return KEY


@pytest.fixture
def v4():
    with DelphiV4(KEY) as server:
        yield server


@pytest.fixture
def v5():
    with DelphiV5(KEY) as server:
        yield server


@pytest.fixture
def socrata():
    with Socrata(key=KEY) as server:
        yield server


@pytest.fixture
def files():
    with Files() as server:
        yield server


@pytest.fixture
def census():
    with Census() as server:
        yield server
