import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import query, table

DAYS = pd.date_range(end="2021-03-01", periods=100, name="date")
AGE = np.arange(1 - len(DAYS), 1)
DELAY = ("--set", "model.delay={mean=5,sd=3}")


def write(cases, factors):
    for kind, places in (("cases", cases), ("ascertainment", factors)):
        pd.DataFrame(places, DAYS).melt(ignore_index=False, var_name="place").to_csv(f"{kind}.csv")
    pd.DataFrame({"geo_value": ["a", "b"], "parent": "top"}).to_csv("geography.csv", index=False)


def estimate(cli, cases, factors):
    write(cases, factors)
    return table(cli("estimate", "--data", ".", *DELAY)).set_index(["geo_value", "lag"]).sort_index()


def test_flat_reports_of_a_falling_share_of_infections_are_growth(cli):
    rising = estimate(cli, {"a": 500}, {"a": 10 * np.exp(0.03 * AGE)}).loc["a"]
    same_growth = estimate(cli, {"a": 5000 * np.exp(0.03 * AGE)}, {"a": 1}).loc["a"]
    assert_allclose(rising.growth_rate, 0.03, atol=0.002)
    assert_allclose(rising.rt, same_growth.rt, rtol=0.01)
    assert (rising.probability_growing > 0.9).all()


def test_a_steady_factor_leaves_growth_alone(cli):
    plain, scaled = (estimate(cli, {"a": 3 * np.exp(0.02 * AGE)}, {"a": factor}) for factor in (1, 8))
    assert_allclose(scaled[["count", "rt", "growth_rate"]], plain[["count", "rt", "growth_rate"]] * [8, 1, 1], 1e-4)


CHILDREN = {"a": (400 * np.exp(0.03 * AGE)).round(), "b": (400 * np.exp(-0.02 * AGE)).round()}


def test_a_parent_stays_as_near_the_sum_of_its_children_as_without_factors(cli):
    plain, rows = (estimate(cli, CHILDREN, factors) for factors in ({"all": 1}, {"a": 10, "b": 2}))
    gaps = [counts["top"] / (counts["a"] + counts["b"]) for counts in (plain["count"], rows["count"])]
    assert_allclose(*gaps, rtol=1e-4)
    assert rows.growth_rate["top", 1] == pytest.approx(
        np.log(rows["count"]["top", 1] / rows["count"]["top", 2]), abs=1e-3
    )


def test_the_papers_methods_keep_that_sum_too(cli):
    write(CHILDREN, {"a": 10, "b": 2})
    assert cli("run", "--data", ".", "--as-of", "2021-03-02", *DELAY, "--set", "report=false").code == 0
    sums = """
        SELECT method, sum(count) FILTER (geo_value = 'top') / sum(count) FILTER (geo_value <> 'top')
        FROM nowcasts WHERE lag = 5 GROUP BY method"""
    ratios = dict(query("store", sums))
    assert len(ratios) == 8
    assert_allclose(list(ratios.values()), 1, rtol=0.03)


@pytest.mark.parametrize(
    ("factors", "infections"),
    [({"a": 10, "b": 2}, 1000 + 200 + 100), ({"a": 10, "all": 3}, 1000 + 300 + 300), ({"a": 10, "top": 3}, 900)],
)
def test_cases_that_no_child_holds_keep_the_inherited_factor_and_a_parents_own_wins(cli, factors, infections):
    rows = estimate(cli, {"a": 100, "b": 100, "top": 300}, factors)
    assert_allclose(rows["count"]["top"], infections, rtol=0.02)
