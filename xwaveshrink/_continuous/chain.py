"""Run one chain, keeping a fixed number of its draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._jit import Array
from .elements import Table, add_elements
from .model import COEFFICIENT, empty_state
from .moves import SWEEP, advance
from .options import ContinuousDictionary
from .series import Series, choose_model

_DRAWS_IN_ALL = 1000
_FEWEST_DRAWS_PER_CHAIN = 250
# Ctrl-C cannot interrupt compiled code, so each call to it is kept short. This limits the product
# of its steps and the number of samples.
_WORK_PER_CALL = 20_000_000


@dataclass(frozen=True)
class Draws:
    """A chain's draws, each stored as its elements so that it can be evaluated anywhere."""

    elements: Array
    counts: Array
    intercepts: Array
    noise_variances: Array
    mean_squares: Array
    proposed: Array
    accepted: Array

    def curves(self, table: Table, x: Array) -> Array:
        """Evaluate each draw, as a row, at the sorted `x`."""
        curves = np.repeat(self.intercepts[:, None], x.size, axis=1)
        add_elements(table, x, self.elements, np.cumsum(self.counts), curves)
        return curves


def run_chain(
    series: Series,
    table: Table,
    method: ContinuousDictionary,
    chain: int,
    report: Callable[[int], None] = lambda steps: None,
) -> Draws | None:
    """Run one chain, or return None if the series has nothing to sample.

    `report` is called with the number of steps just made, and may raise to stop the chain.
    """
    sweeps = method.steps // SWEEP
    if not series.can_be_sampled:
        report(sweeps * SWEEP)
        return None
    model = choose_model(series, method.prior)
    state = empty_state(series.y, model)
    # Every series gets the same random numbers, so its answer is the same alone as among others.
    random = np.random.default_rng(np.random.SeedSequence(method.seed, spawn_key=(chain,)))
    longest = max(1, _WORK_PER_CALL // (SWEEP * max(series.x.size, 200)))

    def run(count: int) -> None:
        for done in range(0, count, longest):
            part = min(longest, count - done)
            advance(table, series.x, model, state, random, part)
            report(part * SWEEP)

    kept = sweeps // 2
    n_draws = min(kept, max(_DRAWS_IN_ALL // method.chains, _FEWEST_DRAWS_PER_CHAIN))
    run(sweeps - kept)
    state.proposed[:] = state.accepted[:] = 0
    elements, scalars, mean_squares = [], [], []
    for draw in range(n_draws):
        run((draw + 1) * kept // n_draws - draw * kept // n_draws)
        elements.append(state.elements[: state.scalars["count"][0], : COEFFICIENT + 1].copy())
        scalars.append(state.scalars.copy())
        mean_squares.append(np.mean(state.residuals**2))
    trace = np.concatenate(scalars)
    return Draws(
        np.concatenate(elements),
        trace["count"],
        trace["intercept"],
        trace["noise_variance"],
        np.array(mean_squares),
        state.proposed,
        state.accepted,
    )
