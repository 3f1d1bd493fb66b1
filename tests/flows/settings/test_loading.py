import re
from importlib.resources import files
from pathlib import Path

import pytest

from flows.errors import ConfigError
from flows.settings.loading import load_settings, refuse_secrets
from nowcast.settings import ModelSettings


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "nowcast.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "nowcast.toml", **options)

    return load


def test_flags_beat_variables_which_beat_the_file(load, monkeypatch):
    monkeypatch.setenv("NOWCAST_MODEL__MAX_DELAY", "20")
    monkeypatch.setenv("NOWCAST_MAX_STALE_DAYS", "2")
    settings = load("max_stale_days = 1\ncron = '1 2 * * *'\n[model]\nmax_delay = 10", overrides=["max_stale_days=3"])
    assert (settings.cron, settings.model.max_delay, settings.max_stale_days) == ("1 2 * * *", 20, 3)


def test_paths_are_relative_to_the_file(load, tmp_path):
    settings = load("store = 'kept'\n[sources.cases]\npath = 'in/cases.csv'")
    assert (settings.store, settings.sources["cases"].path) == (tmp_path / "kept", tmp_path / "in/cases.csv")


def test_a_source_adds_options_to_the_data_folders_file(load, data):
    source = load("[sources.cases]\nvalues = 'cumulative'", data=data).sources["cases"]
    assert (source.path, source.values) == (data / "cases.csv", "cumulative")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(load, encoding):
    assert load("[model]\r\nplaces\xa0= ['Bad\xa0Tölz']\r\n", encoding).model.places == ("Bad\xa0Tölz",)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("timezon = 'UTC'", "timezon is not a setting. The nearest is timezone."),
        ("[model]\nmax_dealy = 3", "model.max_dealy is not a setting. The nearest is max_delay."),
        ("[sources.cases]\npath = 'a.csv'\ncolums = {}", "The nearest is columns."),
        ("max_delay = 30", "It belongs under [model]."),
        ("[model]\nstore = 'a'", "It belongs at the top"),
        ("timezone = 'Mars/Base'", "such as Europe/Berlin"),
        ("[model]\nmax_delay = 9999", "model.max_delay = '9999'"),
        ("[model]\nmax_delay = true", "model.max_delay"),
        ("[model]\ndelay = { mean = 4 }", "model.delay.sd is required"),
        ("store = ''", "store is empty"),
        ("store = \nx", "line 1"),
    ],
)
def test_a_mistake_is_named_with_its_file(load, text, told):
    with pytest.raises(ConfigError, match=f"nowcast.toml.*{re.escape(told)}"):
        load(text)


def test_two_files_of_one_kind_are_refused(data):
    (data / "cases.parquet").touch()
    with pytest.raises(ConfigError, match=r"both cases\.csv and cases\.parquet"):
        load_settings(data=data)


@pytest.mark.parametrize(
    "override", ["webhook=https://example.org/hush", "sources.cases.url=https://example.org?k=hush"]
)
def test_a_key_cannot_be_passed_where_prefect_would_show_it(override):
    with pytest.raises(ConfigError, match="NOWCAST_") as refusal:
        refuse_secrets([override])
    assert "hush" not in str(refusal.value)


def test_the_written_file_is_valid_and_its_commented_values_are_the_defaults(load):
    text = files("flows.settings").joinpath("presets", "default.toml").read_text("utf-8")
    uncommented = re.sub(r"(?m)^# (?=\w+ = |\[)(?!.*e\.g\.)", "", text)
    assert set(load(uncommented).sources) == {"cases", "linelist", "geography", "indicators"}
    assert load(uncommented).model == load(text).model == ModelSettings()
    assert load(uncommented).model_dump(exclude={"sources"}) == load(text).model_dump(exclude={"sources"})


def test_the_example_deployment_is_valid():
    settings = load_settings(Path(__file__).parents[3] / "deployments/example/nowcast.toml")
    assert (list(settings.sources), settings.sources["cases"].values) == (["cases"], "cumulative")
    assert (settings.cron, settings.model.delay.mean) == ("30 6 * * *", 6)


def test_a_choice_of_words_is_read_in_any_case(load):
    source = "[sources.Cases]\npath = 'A.csv'\nvalues = 'Percent'\nweeks = 'ISO'\ncolumns = { Value = 'Share' }"
    settings = load(f"timezone = 'europe/BERLIN'\nmodel.methods = ['NTF']\n{source}", overrides=["model.window=ALL"])
    assert (settings.timezone, settings.model.methods, settings.model.window) == ("Europe/Berlin", ("ntf",), "all")
    read = settings.sources["Cases"]
    assert (read.kind, read.values, read.weeks, read.columns) == ("cases", "percent", "iso", {"value": "Share"})
