import numpy as np
import pandas as pd
import pytest

import flows
import nowcast
from tests.helpers import table

WEEKS = pd.date_range("2024-01-06", periods=30, freq="7D")


def test_a_workbook_of_percentages_gives_the_commands_numbers(cli):
    pd.DataFrame({"Datum": WEEKS.strftime("%d/%m/%Y"), "Anteil": np.linspace(1, 4, 30)}).to_excel("a.xlsx", index=False)
    cases = flows.read_table("a.xlsx", "cases", date_order="dmy", values="percent", columns={"value": "Anteil"})
    flags = ("--date-order", "dmy", "--values", "percent", "--column", "value=Anteil")
    result = nowcast.estimate(cases[cases.value > 0])
    assert cases.time_value.tolist() == WEEKS.tolist()
    assert result.nowcasts["count"].isna().all()
    np.testing.assert_allclose(result.nowcasts.value, table(cli("estimate", "--cases", "a.xlsx", *flags)).value, 1e-5)


def test_a_geography_turns_names_into_codes(tmp_path):
    pd.DataFrame({"date": WEEKS, "state": "Alabama", "cases": 3}).to_csv(tmp_path / "a.csv", index=False)
    geography = pd.DataFrame({"geo_value": ["01"], "name": ["Alabama"]})
    assert set(flows.read_table(tmp_path / "a.csv", "cases", geography=geography).geo_value) == {"01"}


@pytest.mark.parametrize(
    ("name", "kind", "options", "message"),
    [
        ("a.csv", "cases", {}, "a.csv.*date_order"),
        ("b.csv", "cases", {}, "b.csv.*cannot be opened"),
        ("a.csv", "case", {}, "kind = 'case' is none of"),
        ("a.csv", "cases", {"dateorder": "dmy"}, "The nearest is date_order"),
        ("a.csv", "cases", {"date_order": "day"}, "date_order = 'day'"),
    ],
)
def test_bad_input_is_refused(tmp_path, name, kind, options, message):
    (tmp_path / "a.csv").write_text("date,cases\n01/02/2024,3\n02/01/2024,4\n")
    with pytest.raises(ValueError, match=message):
        flows.read_table(tmp_path / name, kind, **options)
