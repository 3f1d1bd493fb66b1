import re

import pytest

from flows.errors import ConfigError
from flows.settings.loading import load_settings, refuse_secrets, wanted_series

TWO = """
    max_stale_days = 3
    model = { max_delay = 20, generation_interval = { mean = 4, sd = 2 } }
    sources.cases = { url = "http://127.0.0.1:9/all.csv", where = { age = "all" } }
    sources.geography.places = { a = { population = 1 }, b = { population = 2 } }
    [series.flu]
    sources.cases.where = { virus = "flu" }
    model.generation_interval.mean = 3
    [series.RSV-b]
    max_stale_days = 9
    model.max_delay = 30
    sources.cases.path = "rsv.csv"
    sources.geography.places = { c = { population = 3 } }
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "nowcast.toml").write_text(TWO)
    return tmp_path / "nowcast.toml"


def test_a_series_inherits_key_by_key_and_has_its_own_store(config, tmp_path):
    flu = load_settings(config, store=tmp_path / "kept", series="flu")
    assert (flu.store, flu.max_stale_days, flu.model.max_delay) == (tmp_path / "kept/flu", 3, 20)
    assert flu.model.generation_interval.model_dump() == {"mean": 3, "sd": 2}
    assert flu.sources["cases"].where == {"age": ("all",), "virus": ("flu",)}
    assert list(flu.sources["geography"].places) == ["a", "b"]


def test_another_kind_of_location_and_a_list_of_places_inherit_nothing(config, tmp_path):
    rsv = load_settings(config, series="rsv_B")
    assert (rsv.series, rsv.max_stale_days, list(rsv.sources["geography"].places)) == ("RSV-b", 9, ["c"])
    assert (rsv.sources["cases"].path, rsv.sources["cases"].where) == (tmp_path / "rsv.csv", {})


def test_overrides_reach_every_series_or_the_one_that_they_name(config, monkeypatch):
    monkeypatch.setenv("NOWCAST_SERIES__RSV_B__MAX_STALE_DAYS", "7")
    overrides = ["model.max_delay=10", "series.flu.model.max_delay=11"]
    loaded = [load_settings(config, overrides=overrides, series=own.series) for own in wanted_series(config)]
    assert [(own.model.max_delay, own.max_stale_days) for own in loaded] == [(11, 3), (10, 7)]
    with pytest.raises(ConfigError, match=r"no series 'covid'\. The series are flu, RSV-b"):
        load_settings(config, overrides=["series.covid.report=false"])
    with pytest.raises(ConfigError, match="NOWCAST_SERIES__RSV_B__SOURCES__CASES__URL"):
        refuse_secrets(["series.RSV-b.sources.cases.url=http://127.0.0.1:9/a?key=secret"])


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("series = ['flu']", "each series is a table with a name"),
        ("[series.'../up']", "letters, digits"),
        ('[series."it\'s"]', "letters, digits"),
        ("[series.prefect]", "reserved"),
        ("[series.sources.cases]", "lacks a name"),
        ("[series.a-b]\n[series.A_b]", "too much alike"),
        ("[series.flu]\ncron = '1 1 * * *'", "cron is the same for every series"),
        ("[series.flu.model]\nmax_dealy = 3", "The nearest is max_delay"),
        ("max_stale_days = 1", "There is only one, without a name"),
    ],
)
def test_a_mistake_is_named(config, text, told):
    config.write_text(text)
    with pytest.raises(ConfigError, match=re.escape(told)):
        load_settings(config, series="flu")


@pytest.mark.parametrize("switch", ["sources.extra.enabled = false", "sources.extra = false"])
def test_an_inherited_source_can_be_switched_off(tmp_path, switch):
    config = tmp_path / "nowcast.toml"
    shared = "sources.cases.path = 'a.csv'\nsources.extra.kind = 'indicators'\n"
    config.write_text(f"{shared}[series.with]\nsources.extra.path = 'b.csv'\n[series.without]\n{switch}\n[series.lost]")
    assert [list(load_settings(config, series=name).sources) for name in ("with", "without")] == [
        ["cases", "extra"],
        ["cases"],
    ]
    with pytest.raises(
        ConfigError, match=r"series lost: sources\.extra has no location.*series\.lost\.sources\.extra\.enabled"
    ):
        load_settings(config, series="lost")
    assert list(
        load_settings(config, overrides=["series.lost.sources.extra.enabled=false"], series="lost").sources
    ) == ["cases"]


def test_a_switch_that_is_neither_true_nor_false_stops_only_its_own_series(tmp_path):
    config = tmp_path / "nowcast.toml"
    tables = [f"[series.{name}]\nsources.cases.enabled = '{name}'" for name in ("true", "false", "maybe")]
    config.write_text("\n".join(["sources.cases = { path = 'a.csv', by = 'age' }", *tables]))
    assert [own.grouped for own in wanted_series(config)] == [True, False, True]
    with pytest.raises(ConfigError, match=r"sources\.cases\.enabled must be true or false, not 'maybe'"):
        load_settings(config, series="maybe")
