"""Every benchmark of speed and memory, in about 20 minutes."""

import sys

from benchmarks import issues, peers, presets, reading, scaling, service, solver, startup
from benchmarks.figures import show

parts = (reading, solver, startup, service, scaling, issues, presets, peers)  # Reading inherits our peak of memory.
sys.exit(not show(figure for part in parts for figure in part.measure()))
