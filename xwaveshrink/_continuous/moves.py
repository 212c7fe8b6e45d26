"""The reversible-jump sampler of Chu, Clyde and Liang (2009): births, deaths and updates.

A coefficient is always proposed from its conditional posterior, given the residuals of the model
without its element. Each move reads and writes only the samples at which that element is not zero.

Throughout, `energy` is the sum of an element's squared values, and `match` is the sum of their
products with the residuals.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from .._jit import Array, kernel, reduction
from .elements import Table, evaluate
from .model import (
    ANCHOR,
    BIRTH,
    COEFFICIENT,
    DEATH,
    FREE,
    PLACE,
    PRECISION,
    SCALE,
    UPDATE,
    Model,
    State,
)

_JUMP_CHANCE = 0.25
# Drawing the intercept and the variances reads every sample, so it is done once in this many steps.
SWEEP = 50


@kernel
def advance(
    table: Table, x: Array, model: Model, state: State, random: Generator, sweeps: int
) -> None:
    """Make `sweeps` times SWEEP steps, changing `state` in place."""
    old, new = np.empty(x.size), np.empty(x.size)
    now = state.scalars[0]
    for _ in range(sweeps):
        for _ in range(SWEEP):
            birth = _JUMP_CHANCE * min(1.0, _count_odds(model, now.count))
            choice = random.random()
            if choice < birth:
                move, accepted = BIRTH, _birth(table, x, model, state, random, new)
            elif now.count == 0:
                continue
            elif choice < birth + _JUMP_CHANCE * min(1.0, 1 / _count_odds(model, now.count - 1)):
                move, accepted = DEATH, _death(table, x, model, state, random, old)
            else:
                move, accepted = UPDATE, _update(table, x, model, state, random, old, new)
            state.proposed[move] += 1
            state.accepted[move] += accepted
        if model.likelihood_weight:
            _draw_globals(model, state, random)


@kernel
def _birth(
    table: Table, x: Array, model: Model, state: State, random: Generator, values: Array
) -> bool:
    now, elements, residuals = state.scalars[0], state.elements, state.residuals
    if now.count == len(elements):
        return False
    scale = model.finest_scale ** random.random()
    precision = random.standard_normal() ** 2 if model.cauchy else 1.0
    if random.random() < model.anchored_share:
        anchor = _pick_sample(residuals, now.residual_total, now.residual_bound, random)
        place, place_odds = x[anchor], now.residual_total / (x.size * abs(residuals[anchor]))
    else:
        anchor, place, place_odds = FREE, random.random(), 1.0
    start, stop = evaluate(table, x, scale, place, values)
    energy, match = _project(values, residuals[start:stop])
    coefficient = _draw_coefficient(now, scale, precision, energy, match, random)
    evidence = _log_evidence(model, now, scale, precision, energy, match, coefficient)
    frailty = _total_frailty(elements, now.count) + 1 / abs(coefficient)
    ratio = _log_birth_ratio(now.count + 1, coefficient, frailty, place_odds, evidence)
    if not math.log(random.random()) < ratio:
        return False
    born = elements[now.count]
    born[SCALE], born[PLACE], born[COEFFICIENT] = scale, place, coefficient
    born[PRECISION], born[ANCHOR] = precision, anchor
    now.count += 1
    _shift_residuals(now, residuals[start:stop], values, -coefficient)
    return True


@kernel
def _death(
    table: Table, x: Array, model: Model, state: State, random: Generator, values: Array
) -> bool:
    now, elements, residuals = state.scalars[0], state.elements, state.residuals
    frailty = _total_frailty(elements, now.count)
    k, remaining = -1, frailty * random.random()
    while remaining >= 0 and k < now.count - 1:
        k += 1
        remaining -= 1 / abs(elements[k, COEFFICIENT])
    scale, coefficient = elements[k, SCALE], elements[k, COEFFICIENT]
    start, stop = evaluate(table, x, scale, elements[k, PLACE], values)
    energy, match = _project(values, residuals[start:stop])
    match += coefficient * energy
    evidence = _log_evidence(model, now, scale, elements[k, PRECISION], energy, match, coefficient)
    anchor, place_odds = int(elements[k, ANCHOR]), 1.0
    if anchor != FREE:
        # The birth that undoes this death would see the residuals without the element.
        total = now.residual_total + _total_change(residuals[start:stop], values, coefficient)
        own = values[anchor - start] if start <= anchor < stop else 0.0
        place_odds = total / (x.size * abs(residuals[anchor] + coefficient * own))
    ratio = _log_birth_ratio(now.count, coefficient, frailty, place_odds, evidence)
    if not math.log(random.random()) < -ratio:
        return False
    now.count -= 1
    for column in range(elements.shape[1]):
        elements[k, column] = elements[now.count, column]
    _shift_residuals(now, residuals[start:stop], values, coefficient)
    return True


@kernel
def _update(
    table: Table, x: Array, model: Model, state: State, random: Generator, old: Array, new: Array
) -> bool:
    now, residuals = state.scalars[0], state.residuals
    element = state.elements[int(random.random() * now.count)]
    scale, place, coefficient = element[SCALE], element[PLACE], element[COEFFICIENT]
    if model.cauchy:
        rate = (1 + (coefficient * scale) ** 2 / now.prior_variance) / 2
        element[PRECISION] = random.standard_exponential() / rate
    precision = element[PRECISION]

    # A large element can move only a little and a small one far, so the stride is random too.
    stride = 10 ** (-1.5 * random.random())
    new_scale = scale * math.exp(0.3 * stride * random.standard_normal())
    new_place = place
    if element[ANCHOR] == FREE:
        new_place += 0.5 * stride * random.standard_normal() / math.sqrt(scale * new_scale)
    if not (1 <= new_scale <= model.finest_scale and 0 <= new_place <= 1):
        return False

    start, stop = evaluate(table, x, scale, place, old)
    energy, match = _project(old, residuals[start:stop])
    match += coefficient * energy
    before = _log_evidence(model, now, scale, precision, energy, match, coefficient)

    new_start, new_stop = evaluate(table, x, new_scale, new_place, new)
    energy, match = _project(new, residuals[new_start:new_stop])
    first, last = max(start, new_start), min(stop, new_stop)
    if first < last:
        match += (
            coefficient * _project(new[first - new_start :], old[first - start : last - start])[1]
        )
    new_coefficient = _draw_coefficient(now, new_scale, precision, energy, match, random)
    after = _log_evidence(model, now, new_scale, precision, energy, match, new_coefficient)

    # The walk is symmetric in log scale, where the prior is flat, so neither enters the ratio.
    if not math.log(random.random()) < after - before:
        return False
    element[SCALE], element[PLACE], element[COEFFICIENT] = new_scale, new_place, new_coefficient
    _shift_residuals(now, residuals[start:stop], old, coefficient)
    _shift_residuals(now, residuals[new_start:new_stop], new, -new_coefficient)
    return True


@reduction
def _draw_globals(model: Model, state: State, random: Generator) -> None:
    """Draw the intercept, the noise variance and the prior variance from their conditionals."""
    now, elements, residuals = state.scalars[0], state.elements, state.residuals
    n, total = residuals.size, 0.0
    for i in range(n):
        total += residuals[i]
    shift = total / n + math.sqrt(now.noise_variance / n) * random.standard_normal()
    now.intercept += shift
    squares, total, bound = 0.0, 0.0, 0.0
    for i in range(n):
        residuals[i] -= shift
        squares += residuals[i] ** 2
        total += abs(residuals[i])
        bound = max(bound, abs(residuals[i]))
    now.residual_total, now.residual_bound = total, bound
    if not model.noise_known:
        now.noise_variance = (model.noise_guess + squares) / 2 / random.standard_gamma((n + 1) / 2)
    squares = 0.0
    for k in range(now.count):
        squares += elements[k, PRECISION] * (elements[k, COEFFICIENT] * elements[k, SCALE]) ** 2
    now.prior_variance = (1 + squares / 2) / random.standard_gamma(1 + now.count / 2)


@kernel
def _count_odds(model: Model, count: int) -> float:
    """Return the prior odds of having `count` + 1 elements rather than `count`."""
    return (1 - model.count_success) * (model.count_shape + count) / (count + 1)


@kernel
def _log_birth_ratio(
    count: int, coefficient: float, frailty: float, place_odds: float, evidence: float
) -> float:
    """Return the log acceptance ratio of a birth. `count` and `frailty` include the new element."""
    death_chance = 1 / (abs(coefficient) * frailty)
    return math.log(count * death_chance * place_odds) + evidence


@kernel
def _draw_coefficient(
    now: Any, scale: float, precision: float, energy: float, match: float, random: Generator
) -> float:
    variance = 1 / (precision * scale**2 / now.prior_variance + energy / now.noise_variance)
    return variance * match / now.noise_variance + math.sqrt(variance) * random.standard_normal()


@kernel
def _log_evidence(
    model: Model,
    now: Any,
    scale: float,
    precision: float,
    energy: float,
    match: float,
    coefficient: float,
) -> float:
    """Return log(likelihood ratio * prior density / proposal density) for one coefficient."""
    prior = precision * scale**2 / now.prior_variance
    posterior = prior + energy / now.noise_variance
    evidence = (math.log(prior / posterior) + (match / now.noise_variance) ** 2 / posterior) / 2
    likelihood = coefficient * (match - coefficient * energy / 2) / now.noise_variance
    return evidence - (1 - model.likelihood_weight) * likelihood


@kernel
def _pick_sample(residuals: Array, total: float, bound: float, random: Generator) -> int:
    """Choose a sample with a probability in proportion to its absolute residual.

    Rejection sampling usually succeeds after reading a few. If it does not, all of them are read.
    """
    for _ in range(64):
        i = int(random.random() * residuals.size)
        if random.random() * bound < abs(residuals[i]):
            return i
    i, remaining = -1, total * random.random()
    while remaining >= 0 and i < residuals.size - 1:
        i += 1
        remaining -= abs(residuals[i])
    return i


@reduction
def _total_frailty(elements: Array, count: int) -> float:
    """Sum 1/|coefficient| over the elements. A death chooses an element in proportion to that."""
    total = 0.0
    for k in range(count):
        total += 1 / abs(elements[k, COEFFICIENT])
    return total


@reduction
def _project(values: Array, residuals: Array) -> tuple[float, float]:
    energy, match = 0.0, 0.0
    for i in range(residuals.size):
        energy += values[i] * values[i]
        match += values[i] * residuals[i]
    return energy, match


@reduction
def _total_change(residuals: Array, values: Array, factor: float) -> float:
    change = 0.0
    for i in range(residuals.size):
        change += abs(residuals[i] + factor * values[i]) - abs(residuals[i])
    return change


@reduction
def _shift_residuals(now: Any, residuals: Array, values: Array, factor: float) -> None:
    now.residual_total += _total_change(residuals, values, factor)
    bound, exceeded = now.residual_bound, 0
    for i in range(residuals.size):
        residuals[i] += factor * values[i]
        exceeded += abs(residuals[i]) > bound
    # The compiler can vectorise a count but not a maximum, so the maximum is sought only if needed.
    if exceeded:
        for i in range(residuals.size):
            now.residual_bound = max(now.residual_bound, abs(residuals[i]))
