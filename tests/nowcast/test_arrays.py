import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nowcast.observation.pattern import read_patterns

ONE_SMALL_KERNEL_TWICE = """
import numpy as np
from flows.cli.console import log_to_stderr
from nowcast.infections.kalman import report_shares
log_to_stderr()
for kind in (np.int64, np.int32):
    report_shares(np.ones((1, 1)), np.ones(1, kind), np.ones(1), 1)
"""


def test_compiling_is_announced_once_and_loading_from_the_cache_is_not(tmp_path):
    command = [sys.executable, "-c", ONE_SMALL_KERNEL_TWICE]
    where = {"cwd": Path(__file__).parents[2], "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    first, later = (subprocess.run(command, capture_output=True, text=True, check=True, **where) for _ in range(2))
    assert first.stderr == "Compiling the model for this machine. Later runs reuse it, and start sooner.\n"
    assert later.stderr == ""


@pytest.mark.parametrize("absent", [0.0, np.nan])
def test_patterns_are_the_same_to_the_last_bit_whether_compiled_or_not(monkeypatch, absent):
    random = np.random.default_rng(0)
    reports = random.poisson([[0.5], [8], [400]], (3, 120)).astype(float)
    reports[:, 5::7] = reports[:, 60:64] = reports[random.random(reports.shape) < 0.1] = absent
    fits = []
    for days in (0, np.inf):
        monkeypatch.setattr("nowcast.arrays.UNCOMPILED_DAYS", days)
        fits.append([pattern._asdict() for pattern in read_patterns(reports)])
    np.testing.assert_equal(*fits)
