"""The main model on real reports, against the answers that come with them."""

import pytest

from benchmarks import outbreaks
from benchmarks.accuracy import COVER_50, COVER_90, TARGETS, against_answers, answers, replay
from tests.real_data import needs_data


@needs_data
@pytest.mark.sweep
def test_sao_paulo_is_nowcast_well_with_honest_intervals():
    score = against_answers("sao-paulo", replay("sao-paulo", answers("sao-paulo").as_of.unique()))
    assert score.ratio < TARGETS["sao-paulo"]
    assert COVER_50[0] < score.cover_50 < COVER_50[1]
    assert COVER_90[0] < score.cover_90 < COVER_90[1]


@needs_data
def test_the_e_coli_outbreaks_catch_up_is_not_taken_for_growth():
    score = outbreaks.real_score("germany-stec")
    assert score.ratio < outbreaks.TARGETS["germany-stec"]
    assert outbreaks.COVER_90[0] < score.cover_90 < outbreaks.COVER_90[1]
