"""Rebuild the network's weights from the simulator: `make train`."""

import itertools
import logging
import multiprocessing
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from nowcast.forecast.network.layers import FILE
from training.examples import Examples, examples

ROUND, PASSES, BATCH = 168, 2, 1024  # Batches of worlds in a round, passes over it, and examples in a step.
FIRST_SEED = 10**6  # The tests simulate from lower ones.

log = logging.getLogger("training")


def batches(seed: int) -> Iterator[Examples]:
    """Yield shuffled examples without end. New worlds are simulated in rounds, each from seeds of its own."""
    random = np.random.default_rng(seed)
    with multiprocessing.get_context("spawn").Pool() as pool:
        for first in itertools.count(FIRST_SEED * (seed + 1), ROUND):
            rows = Examples(*map(np.concatenate, zip(*pool.map(examples, range(first, first + ROUND), 2), strict=True)))
            for _ in range(PASSES):
                order = random.permutation(len(rows.inputs))
                for chosen in order[: len(order) // BATCH * BATCH].reshape(-1, BATCH):
                    yield Examples(*(part[chosen] for part in rows))


def main(
    steps: Annotated[int, typer.Option(min=30, help="Of the optimiser.")] = 32_000,
    seed: int = 0,
    out: Path = FILE,
) -> None:
    """Simulate epidemics, fit the network to them, and save its weights."""
    from training.fit import fit  # The simulating processes should not load JAX.

    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)
    weights = fit(batches(seed), steps, seed)
    np.savez_compressed(out, allow_pickle=False, **{name: np.asarray(own, "f2") for name, own in weights.items()})
    log.info("Wrote %s.", out)


if __name__ == "__main__":
    typer.run(main)
