"""Every benchmark of speed and memory, in about fifteen minutes."""

import sys

from benchmarks import peers, reading, scaling, service, solver, startup
from benchmarks.figures import show

parts = (solver, startup, service, scaling, reading, peers)
sys.exit(not show(figure for part in parts for figure in part.measure()))
