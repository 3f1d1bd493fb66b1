"""The commands, queries, programs and settings that the docs show are run as they stand, on the demo."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from flows.settings.loading import load_settings, wanted_series
from tests.helpers import query, table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def scratch(demo, tmp_path, monkeypatch):
    for name in ("data", "store"):
        shutil.copytree(demo / name, tmp_path / name, symlinks=True)
    (tmp_path / "demo").symlink_to(demo)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pages_with("sh")
def test_commands(page, scratch, cli):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and words[0] == "nowcast":
            outcome = cli(*words[1 : words.index(">") if ">" in words else None])
            assert (outcome.code, bool(outcome.out)) == (0, True), f"{line}\n{outcome.err}"
        else:
            subprocess.run(["bash", "-c", line], check=True)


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


def test_the_readmes_program_gives_the_commands_numbers(scratch, cli):
    names = {}
    exec("".join(blocks(ROOT / "README.md", "python")), names)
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
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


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
