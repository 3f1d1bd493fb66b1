"""Every benchmark of speed and memory, in about 20 minutes."""

import sys

from benchmarks import issues, peers, presets, reading, release, scaling, service, solver, startup
from benchmarks.figures import show

# Reading comes first, since it inherits our peak of memory.
parts = (reading, solver, startup, release, service, scaling, issues, presets, peers)
sys.exit(not show(figure for part in parts for figure in part.measure()))
