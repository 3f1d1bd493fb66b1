"""Compile the model once, so that parallel test workers find it cached instead of each compiling it."""

from flows.demo.simulation import simulate
from nowcast.model import fit_nowcast
from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from tests.helpers import AS_OF

if __name__ == "__main__":
    tables = {kind: rows for kind, rows in simulate(AS_OF).items() if kind != "truth"}
    fit_nowcast(known_as_of(AS_OF, Tables(**tables), ModelSettings()), ModelSettings(completeness=(0.5,)))
