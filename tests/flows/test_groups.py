"""A series for each group of a table, in `estimate` and in a service."""

from datetime import timedelta

import pandas as pd
import pytest

import flows
from flows.settings.series import folder_of, held_series
from flows.settings.sources import SourceSettings
from tests.flows.inputs.reading.simulated import DAYS, daily_counts
from tests.helpers import QUICK, query, table
from tests.stand_ins.files import Files

AS_OF = DAYS[-1].date() + timedelta(1)
MEANS = {"5-14": 40, "65+": 400, "RSV A/B": 100}
ODD = ["..", "main", "o'b\"{x}\\1<b>"]


def grouped(means):
    parts = [daily_counts(mean=mean).tail(70).assign(age=label) for label, mean in means.items()]
    return pd.concat(parts).to_csv(index=False)


def weeks(outcome):
    return table(outcome).set_index("series").expected.to_dict()


def about(means):
    return pytest.approx({label: 7 * mean for label, mean in means.items()}, rel=0.15)


def test_estimate_leads_each_row_with_its_group_and_draws_an_overview(cli, tmp_path):
    (tmp_path / "cases.csv").write_text(grouped(MEANS) + "2025-03-13,9,\n")
    command = "estimate", "--cases", "cases.csv", "--summary"
    outcome = cli(*command, "--by", "age", "--report", "all.html")
    assert weeks(outcome) == about(MEANS)
    assert "1 row without a group in 'age'" in outcome.err
    alone = cli(*command, "--where", "age=65+").out
    assert f"\n65+,{alone.splitlines()[1]}" in outcome.out
    assert cli(*command, "--by", "age", "--series", "65+").out == alone
    assert 'href="all-RSV%2520A%252FB.html"' in (tmp_path / "all.html").read_text()
    assert (tmp_path / "all-RSV%20A%2FB.html").exists()


def test_an_option_that_all_groups_need_is_asked_for_once(cli, tmp_path):
    (tmp_path / "cases.csv").write_text(grouped(MEANS).replace("value,age", "Zahl,age"))
    outcome = cli("estimate", "--cases", "cases.csv", "--by", "age")
    assert (outcome.code, outcome.err.count("--column value=Zahl")) == (1, 1)


def test_a_column_of_ids_is_refused_without_showing_any(tmp_path):
    (tmp_path / "list.csv").write_text("date,who\n" + "".join(f"2025-01-13,person{n}\n" for n in range(101)))
    with pytest.raises(ValueError, match="'who' has 101 groups") as refusal:
        flows.read_table(tmp_path / "list.csv", "linelist", by="who")
    assert "person" not in str(refusal.value)


def test_one_download_serves_all_groups_and_a_new_one_becomes_a_series(cli, tmp_path):
    later = {"5-14": 40, "65+": 400, "0-4": 20}
    with Files() as files:
        url = files.publish("cases.csv", grouped(MEANS))
        (tmp_path / "nowcast.toml").write_text(f'sources.cases = {{ url = "{url}", by = "age", network.attempts = 1 }}')
        assert (cli("run", "--as-of", AS_OF).code, len(files.calls)) == (0, 1)
        assert weeks(cli("sql", "--csv", "FROM summary")) == about(MEANS)
        files.publish("cases.csv", grouped(later))
        outcome = cli("run", "--as-of", AS_OF)
        assert (outcome.code, len(files.calls)) == (0, 2)
        assert "RSV A/B is no longer in the table" in outcome.err
        files.withdraw("cases.csv")
        assert cli("run", "--as-of", AS_OF, *QUICK).code == 1
    assert weeks(cli("sql", "--store", "store", "--csv", "FROM summary")) == about(MEANS | later)
    overview = (tmp_path / "store" / "report.html").read_text()
    assert "<title>Overview: 0-4, 5-14, 65+, RSV A/B</title>" in overview
    assert query(tmp_path / "store" / "65%2B", "SELECT status FROM runs ORDER BY run_id")[-1] == ("failed",)
    assert "reproduced" in cli("verify", "--series", "65+").out


def test_the_groups_of_a_named_series_stand_beside_the_other_series(cli, tmp_path):
    (tmp_path / "cases.csv").write_text(grouped(MEANS))
    config = 'sources.cases.path = "cases.csv"\nseries.flu.sources.cases.by = "age"\n'
    (tmp_path / "nowcast.toml").write_text(config + 'series.old.sources.cases.where.age = "65+"')
    flu = {f"flu/{label}": mean for label, mean in MEANS.items()}
    assert weeks(cli("estimate", "--summary")) == about(flu | {"old": 400})
    assert cli("run", "--as-of", AS_OF, "--series", "flu/5-14", *QUICK).code == 0
    assert held_series(tmp_path / "store") == ["flu/5-14"]
    assert cli("backfill", "--from", AS_OF, "--to", AS_OF).code == 0
    for where in ((), ("--store", "store")):
        assert weeks(cli("sql", *where, "--series", "flu", "--csv", "FROM summary")) == about(flu)
    assert cli("export", "--out", "out").code == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == sorted(map(folder_of, [*flu, "old"]))


def test_a_label_stays_text_in_folders_sql_pages_and_prefect(cli, tmp_path, prefect_server):
    (tmp_path / "cases.csv").write_text(grouped(dict.fromkeys(ODD, 50)))
    outcome = cli("run", "--data", tmp_path, "--as-of", AS_OF, "--set", "sources.cases.by=age")
    assert (outcome.code, "are not" in outcome.err) == (0, False)
    assert len(list((tmp_path / "store").glob("*/nowcast.duckdb"))) == 3
    counted = f"SELECT series, count(*) AS n FROM cases_as_of('{AS_OF}') GROUP BY ALL"
    assert table(cli("sql", "--store", "store", "--csv", counted)).set_index("series").n.to_dict() == dict.fromkeys(
        ODD, 70
    )
    assert "1<b>" not in (tmp_path / "store" / "report.html").read_text()


def test_an_archive_with_a_choice_of_its_own_reads_only_the_group():
    archive = {"url": "old.csv", "where": {"target": "flu"}}
    source = SourceSettings(kind="cases", url="https://example.org/new.csv", by="age", archive=archive).of_group("65+")
    assert (source.where, source.archive.where) == ({"age": ("65+",)}, {"target": ("flu",), "age": ("65+",)})
