"""The global search of a time series: the cheapest tracks through a grid, by Viterbi's method."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsky.inversion.data.misfit import ROBUST_TAIL, wrap
from jaxsky.inversion.data.steps import medians
from jaxsky.inversion.solvers.chain import Chain
from jaxsky.inversion.solvers.field_table import is_ragged
from jaxsky.inversion.solvers.search import hollows
from jaxsky.inversion.solvers.surrogate import DB_PER_NEPER, Surrogate, polar
from jaxsky.runtime.threads import in_threads

# Half of the stages are spread evenly in time, and half where the track is free to move fast.
_MOST_STAGES = 400
_MOST_STATES = (121, 21)
_LEAST_STEPS = (0.2, 0.01)
_MOST_TRACKS = 4
# Where the table is ragged, its errors could imitate any data.
_RAGGED_COST, _BARRED_COST = 3.0, 1e4
_STAGES_AT_ONCE = 32
# The grid's coarseness can make a leap look cheap, so one search weighs moves this much more.
_STIFFENING = np.float32(20)


def state_axes(model: Surrogate, beta_reach: float) -> list[np.ndarray]:
    """Even steps of u and of v that pass through 0, over all that the bounds allow."""
    low, high = model.limits(np.zeros((len(model.mean), 2)))
    reach = np.array([np.inf, beta_reach])
    low, high = np.maximum(low.min(axis=0), -reach), np.minimum(high.max(axis=0), reach)
    steps = np.maximum((high - low) / (np.array(_MOST_STATES) - 1), _LEAST_STEPS)
    ends = zip(np.floor(low / steps), np.ceil(high / steps), steps, strict=True)
    return [step * np.arange(first, max(last, first + 1) + 1) for first, last, step in ends]


def state_costs(
    chain: Chain, axes: list[np.ndarray], at: np.ndarray, values: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """The misfit of (step, trace) values at the steps `at`, as (step, u, v)."""
    model, steps = chain.model.at_steps(at), chain.steps
    states = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)[:, :, None]
    fields = model.rough_fields(states)
    # A state stands for its whole cell, over which the field varies by this much.
    rates = np.array(np.gradient(fields, axis=(0, 1))) / (fields + 1e-300)
    blur = np.stack([DB_PER_NEPER * rates.real, np.degrees(rates.imag)], axis=-1)
    blur, modelled = (
        steps.pick(part.reshape(-1, *part.shape[-2:])).reshape(*fields.shape[:3], -1)
        for part in ((blur**2).sum(axis=0) / 6, polar(fields))
    )
    squares = wrap(values - modelled, steps.period) ** 2 / (errors**2 + blur)
    costs = (ROBUST_TAIL + 1) / 2 * np.log1p(squares / ROBUST_TAIL).sum(axis=-1)
    ionosphere = model.mean + model.departures(states)
    cell = np.array([axis[1] - axis[0] for axis in axes])
    beyond = np.maximum(model.bounds[0] - ionosphere, ionosphere - model.bounds[1]) > cell / 2
    costs += _RAGGED_COST * is_ragged(*np.moveaxis(ionosphere, -1, 0))
    return np.moveaxis(costs + _BARRED_COST * beyond.any(axis=-1), -1, 0)


def _stage_of_steps(chain: Chain) -> np.ndarray:
    count = len(chain.steps.time)
    if count <= _MOST_STAGES:
        return np.arange(count)
    freedom = chain.prior.springs[:, 0] ** -0.5
    extra = freedom - freedom.min()
    shares = 1 / extra.size + extra / max(extra.sum(), 1e-12)
    places = np.append(0, np.cumsum(shares * _MOST_STAGES / 2))
    return np.unique(places.astype(int), return_inverse=True)[1]


def _stage_costs(
    chain: Chain, axes: list[np.ndarray], stage: np.ndarray, middles: np.ndarray
) -> np.ndarray:
    """The misfit and the anchors' cost, as (stage, u, v)."""
    steps, prior = chain.steps, chain.prior
    quiet = steps.pick(chain.model.observe(np.zeros_like(prior.centre))[0])
    values, errors = quiet[middles], np.full((middles.size, quiet.shape[1]), np.inf)
    for number, period in enumerate(steps.period):
        known = np.isfinite(steps.errors[:, number])
        gap, present = (steps.values - quiet)[known, number], np.unique(stage[known])
        gap = np.unwrap(gap, period=period) if period else gap
        values[present, number] += medians(stage[known], gap)
        errors[present, number] = (
            np.bincount(stage, steps.errors[:, number] ** -2.0)[present] ** -0.5
        )
    parts = np.array_split(np.arange(middles.size), -(-middles.size // _STAGES_AT_ONCE))
    found = in_threads(
        lambda own: state_costs(chain, axes, middles[own], values[own], errors[own]), parts
    )
    costs = np.concatenate(list(found))
    for number, axis in enumerate(axes):
        departure = axis - prior.centre[middles, number, None]
        own = np.maximum(abs(departure) - (axis[1] - axis[0]) / 2, 0) ** 2 / 2
        own *= np.bincount(stage, prior.anchors[:, number])[:, None]
        if number == 0:
            own *= np.where(departure > 0, prior.above[middles, None], 1)
        costs += np.expand_dims(own, 2 - number)
    return costs.astype(np.float32)


def _moves(chain: Chain, axes: list[np.ndarray], middles: np.ndarray) -> Callable[..., np.ndarray]:
    """A function that gives the cost of each move along an axis, from a stage to the next."""
    springs = chain.prior.springs
    variances = np.add.reduceat(1 / springs[: middles[-1]], middles[:-1])
    # A fast change keeps its direction, so its steps add up and do not cancel as a walk's do.
    extra = np.add.reduceat(
        (springs**-0.5 - springs.max(axis=0) ** -0.5)[: middles[-1]], middles[:-1]
    )
    # A move of one cell must stay affordable, however stiff the true chain is.
    variances += extra**2 + np.array([axis[1] - axis[0] for axis in axes]) ** 2 / 4
    squares = [((axis[:, None] - axis) ** 2 / 2).astype(np.float32) for axis in axes]
    return lambda stage, number: squares[number] / np.float32(variances[stage, number])


def _sweep(costs: np.ndarray, moves: Callable[..., np.ndarray], order: range) -> np.ndarray:
    """The least cost of arriving in each state at each stage, that stage's own included."""
    totals = costs.copy()
    for before, stage in itertools.pairwise(order):
        link, best = min(before, stage), totals[before] - totals[before].min()
        best = (best.T[:, :, None] + moves(link, 0)).min(axis=1)
        totals[stage] += (best[:, None] + moves(link, 1)[:, :, None]).min(axis=0).T
    return totals


def candidate_tracks(chain: Chain, beta_reach: float, matters: np.ndarray) -> list[np.ndarray]:
    """The best track, a smoother one, and the best through each other hollow at its peak.

    That peak is sought among the steps where `matters` is true.
    """
    stage, axes = _stage_of_steps(chain), state_axes(chain.model, beta_reach)
    middles = medians(stage, np.arange(stage.size)).astype(int)
    costs, moves = _stage_costs(chain, axes, stage, middles), _moves(chain, axes, middles)
    order = range(middles.size)

    def stiff(link: int, number: int) -> np.ndarray:
        return _STIFFENING * moves(link, number)

    ways: list[tuple] = [(moves, order), (moves, order[::-1]), (stiff, order)]
    forward, backward, stiffened = in_threads(lambda way: _sweep(costs, *way), ways)

    def through(start: int, node: int, totals: tuple, moves: Callable[..., Any]) -> np.ndarray:
        states = np.zeros((middles.size, 2), int)
        states[start] = np.unravel_index(node, costs.shape[1:])
        for total, way in zip(totals, (order[start::-1], order[start:]), strict=False):
            for known, own in itertools.pairwise(way):
                link, (row, column) = min(known, own), states[known]
                arrival = total[own] + moves(link, 0)[row][:, None] + moves(link, 1)[column]
                states[own] = np.unravel_index(arrival.argmin(), arrival.shape)
        pairs = zip(axes, states.T, strict=True)
        return np.stack([np.interp(range(stage.size), middles, a[own]) for a, own in pairs], axis=1)

    best, smooth = (
        through(order[-1], int(total[-1].argmin()), (total,), own)
        for total, own in ((forward, moves), (stiffened, stiff))
    )
    peak = stage[(abs(best[:, 0]) * matters).argmax()]
    passing = forward[peak] + backward[peak] - costs[peak]
    others = [
        node for node in hollows(passing)[1:_MOST_TRACKS] if passing.flat[node] < _BARRED_COST
    ]
    return [best, smooth, *(through(peak, node, (forward, backward), moves) for node in others)]
