"""The manual's commands, queries, programs and settings are run as they stand, and its lists are complete."""

import importlib
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import typer

from flows.cli import app
from flows.settings.installation import Settings
from flows.settings.loading import load_settings, wanted_series
from nowcast.settings import ModelSettings
from tests.helpers import query, table

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs/tutorial.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)
MOST_WORDS = 24_000
DATE_OR_NUMBER = r"(\d{4}-\d\d-\d\d)|(\d+(?:,\d{3})*(?:\.\d+)?)"


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def pages_with(language):
    """The tutorial is left out, since it has a test of its own that starts from an empty folder."""
    pages = [page for page in PAGES if page != TUTORIAL and blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def run_commands(script, cli):
    """Run each command of a shell block, and return what a terminal would show. An indented line continues one."""
    shown = ""
    for line in re.sub(r"\\?\n +", " ", script).splitlines():
        words = shlex.split(line, comments=True)
        if words[0] != "nowcast":
            shown += subprocess.run(["bash", "-c", line], check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
            continue
        redirected = ">" in words
        outcome = cli(*words[1 : words.index(">") if redirected else None])
        assert (outcome.code, bool(outcome.out)) == (0, True), f"{line}\n{outcome.err}"
        shown += outcome.err + ("" if redirected else outcome.out)
    return shown


def words_and_numbers(line):
    """Split a line into its text, with dates kept and each number replaced by #, and those numbers."""
    numbers = [float(number.replace(",", "")) for _, number in re.findall(DATE_OR_NUMBER, line) if number]
    return re.sub(DATE_OR_NUMBER, lambda found: found[1] or "#", line).split(), numbers


def lines_not_printed(excerpt, printed):
    """Return the lines of an excerpt that the output lacks, in that order. A number may be off by 1, or by 2%."""
    remaining, lacking = map(words_and_numbers, printed.splitlines()), []
    for line in excerpt.splitlines():
        words, numbers = words_and_numbers(line)
        close = pytest.approx(numbers, rel=0.02, abs=1)
        if not any(own_words == words and own_numbers == close for own_words, own_numbers in remaining):
            lacking.append(line)
    return lacking


def anchors(page):
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8")))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def scratch(demo, tmp_path, monkeypatch):
    for name in ("data", "store"):
        shutil.copytree(demo / name, tmp_path / name, symlinks=True)
    (tmp_path / "demo").symlink_to(demo)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_tutorial_prints_what_it_shows_from_an_empty_folder(cli, tmp_path):
    assert list(tmp_path.iterdir()) == []
    steps = re.findall(r"(?ms)(?:`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```", TUTORIAL.read_text("utf-8"))
    languages = " ".join(language for _, language, _ in steps)
    assert re.fullmatch(r"((python|toml|sh text) ?)+", languages), "Each block of commands must show its output."
    for name, language, text in steps:
        if language == "sh":
            printed = run_commands(text, cli)
        elif language == "text":
            assert lines_not_printed(text, printed) == [], printed
        else:
            (tmp_path / name).write_text(text)
    assert "north" in (tmp_path / "report.html").read_text("utf-8")
    brief = (tmp_path / "brief/brief.html").read_text("utf-8")
    assert [
        said for said in ("capacity threshold of 800", "peak is expected", "What changed") if said not in brief
    ] == []


def test_an_excerpt_may_differ_from_the_output_only_in_last_digits():
    printed = "north  growing  2025-01-11  1,131"
    assert lines_not_printed("north growing 2025-01-11 1,135", printed) == []
    for wrong in (
        "north declining 2025-01-11 1,131",
        "north growing 2025-01-12 1,131",
        "north growing 2025-01-11 1,200",
    ):
        assert lines_not_printed(wrong, printed) == [wrong]


def test_the_readme_shows_the_demos_summary(scratch, cli):
    [excerpt] = blocks(ROOT / "README.md", "text")
    printed = re.sub(r"(?m) +note *$", "", cli("status").out)
    assert lines_not_printed(excerpt, printed) == [], printed


@pages_with("sh")
def test_commands(page, scratch, cli):
    run_commands("".join(blocks(page, "sh")), cli)


@pages_with("sql")
def test_queries(page, demo):
    for sql in blocks(page, "sql"):
        assert query(demo / "store", sql) or page.name == "sources.md", sql


@pages_with("python")
def test_programs(page, scratch):
    names = {}
    for program in blocks(page, "python"):
        exec(program, names)
    assert len(names) > 2


def test_the_python_pages_program_gives_the_commands_numbers(scratch, cli):
    names = {}
    exec(blocks(ROOT / "docs/python.md", "python")[0], names)
    command = ("estimate", "--cases", "demo/data/cases.csv", "--linelist", "demo/data/linelist.csv")
    result, printed = names["result"], table(cli(*command))
    assert result.nowcasts.geo_value.tolist() == printed.geo_value.tolist()
    np.testing.assert_allclose(result.nowcasts["count"], printed["count"], rtol=1e-5)
    np.testing.assert_allclose(result.growth.rt, printed.rt, rtol=1e-5)
    np.testing.assert_allclose(result.predictions.value, table(cli(*command, "--predictions")).value, rtol=1e-5)
    assert (scratch / "north.png").stat().st_size


@pages_with("toml")
def test_settings(page, scratch):
    for text in blocks(page, "toml"):
        (scratch / "shown.toml").write_text(text)
        for series in [own.series for own in wanted_series(scratch / "shown.toml")] or [None]:
            assert load_settings(scratch / "shown.toml", data=scratch / "data", series=series).sources


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_index_lists_every_page():
    index = (ROOT / "docs/README.md").read_text("utf-8")
    assert [page.name for page in PAGES if page.name != "README.md" and f"]({page.name})" not in index] == []


def test_the_manual_stays_short():
    assert len(MANUAL.split()) < MOST_WORDS


def test_every_command_option_and_setting_is_named():
    commands = typer.main.get_command(app).commands
    options = {name for command in commands.values() for option in command.params for name in option.opts}
    assert [name for name in options if name[0] == "-" and not re.search(rf"{name}(?![\w-])", MANUAL)] == []
    page, names = (ROOT / "docs/settings.md").read_text("utf-8"), {*Settings.model_fields, *ModelSettings.model_fields}
    assert [name for name in (*commands, *names - {"model"}) if not re.search(rf"`{name}[`.]", page)] == []


def test_the_benchmarks_that_the_scores_name_exist():
    modules = set(re.findall(r"python -m (benchmarks\.\w+)", (ROOT / "docs/scores.md").read_text("utf-8")))
    assert modules == {"benchmarks.simulated", "benchmarks.field"}
    assert all(importlib.import_module(module).__doc__ for module in modules)


def test_every_public_relation_is_described(demo):
    public = "NOT internal AND schema_name = 'main'"
    sql = f"""
        SELECT view_name FROM duckdb_views() WHERE {public}
        UNION SELECT function_name FROM duckdb_functions() WHERE {public}"""
    page = (ROOT / "docs/sql.md").read_text("utf-8")
    assert [name for (name,) in query(demo / "store", sql) if not re.search(rf"`{name}[`(]", page)] == []


def test_the_demo_says_that_it_is_simulated_and_spares_other_folders(demo, cli, tmp_path):
    assert query(demo / "store", "SELECT count(DISTINCT as_of) FROM nowcasts") == [(14,)]
    assert "Simulated data." in (demo / "store/report.html").read_text("utf-8")
    assert query(demo / "store", "SELECT min(share) < 0.5 FROM completeness") == [(True,)]
    (tmp_path / "mine.txt").touch()
    assert "was left as it is" in cli("demo", "--folder", tmp_path).err
