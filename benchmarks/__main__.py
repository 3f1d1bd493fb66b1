"""Every benchmark of speed and memory, in about fifteen minutes."""

import sys

from benchmarks import peers, reading, scaling, service, solver, startup
from benchmarks.figures import show

sys.exit(not all([show(part.measure()) for part in (solver, startup, service, scaling, reading, peers)]))
