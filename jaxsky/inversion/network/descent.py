"""Gauss–Newton steps towards the most probable map, from one start.

Each path is trusted only as far as its linear model has just proved right. That `bend` is added to
its noise, so a path in a null waits until the others have brought the map close.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsky.inversion.network.forward import Forward, Tangent
from jaxsky.inversion.network.linear import Correlations, Linearised, Posterior
from jaxsky.inversion.network.prior import MapPrior, Spread
from jaxsky.inversion.network.rows import Rows

MOST_STEPS = 16
# After so many steps, a descent that is this much less probable than an earlier one is given up.
_FAIR_TRIAL, _HOPELESS_COST = 6, 25.0
# The next step is shorter than the last, so its bend is taken as this share of the last one's.
_BEND_SHARE = 0.5
# A path's bend falls by at most this factor in a step, in case it was small by chance.
_FASTEST_FALL = 3.0
# The map has settled when a step moves it by less than this share of the prior's size, as an rms.
_SETTLED = 0.04
# A row that the others contradict by this many standard deviations is an outlier.
OUTLIER_SIGMAS = 4.0
# Minus the logarithm of the chance that a row is one.
_OUTLIER_COST = 4.0
# About 1 dB or 7°, which is far less than the gap between two fields that are unrelated.
_VERIFYING_FORESIGHT = 0.12


class Problem(NamedTuple):
    """One map's data and prior. `reference` is the quiet h′ and β, with shape (2, cells)."""

    forward: Forward
    correlations: Correlations
    rows: Rows
    reference: np.ndarray
    prior: MapPrior
    quiet_errors: np.ndarray
    robust: bool
    on_step: Callable[[], object]

    def linearised(self, tangent: Tangent) -> Linearised:
        """The rows' model near a map."""
        return Linearised(self.correlations, self.rows, tangent, self.quiet_errors)

    def variance(self, tangent: Tangent) -> np.ndarray:
        """Each row's noise and its allowance for the model."""
        return self.rows.noise**2 + self.rows.allowance(self.forward.cells, tangent)

    def data(self, tangent: Tangent, offsets: np.ndarray | None = None) -> np.ndarray:
        """What the departures from the reference must explain, if the model is linear.

        With `offsets`, each phase takes the turn that is nearest to the tangent's own.
        """
        rows, quiet = self.rows, self.rows.quiet
        modelled = self.forward.extrapolate(tangent, self.reference)
        if quiet is not None:
            modelled = modelled - self.forward.extrapolate(quiet.tangent, quiet.reference)
        linear = rows.observed - rows.of(modelled)
        if offsets is None:
            return linear
        residuals = self.residuals(tangent, offsets)
        return linear + rows.wrapped(residuals) - residuals

    def residuals(self, tangent: Tangent, offsets: np.ndarray) -> np.ndarray:
        """The rows less the model under the tangent's own map, on any turn."""
        rows, quiet = self.rows, self.rows.quiet
        modelled = tangent.logs - (0 if quiet is None else quiet.tangent.logs)
        return rows.observed - rows.of(modelled) - rows.offsets @ offsets

    def with_quiet_shift(self, shift: np.ndarray) -> "Problem":
        """With the quiet field's model taken near the reference plus this."""
        if (quiet := self.rows.quiet) is None:
            return self
        tangent = self.forward.tangent(quiet.reference + shift, quiet.tangent)
        return self._replace(rows=self.rows._replace(quiet=quiet._replace(tangent=tangent)))


class Start(NamedTuple):
    """A tangent, the data with their turns chosen, and each route's bend in nepers."""

    tangent: Tangent
    data: np.ndarray
    bend: np.ndarray
    spread: Spread


class Solution(NamedTuple):
    """Where a descent ended. The rows' errors have been multiplied by `error_scale`."""

    posterior: Posterior
    is_settled: bool
    steps: int
    error_scale: float
    is_outlier: np.ndarray

    @property
    def cost(self) -> float:
        """Minus the logarithm of its probability, to compare with other solutions."""
        return self.posterior.cost + _OUTLIER_COST * int(self.is_outlier.sum())

    @property
    def foresight(self) -> float:
        """How well the other rows predict the typical row, in nepers or radians."""
        return float(np.median(np.diag(self.posterior.precision) ** -0.5))

    @property
    def is_verified(self) -> bool:
        """Whether the paths check each other, so that a wrong map could hardly fit them all."""
        return self.foresight < _VERIFYING_FORESIGHT

    def departures(self) -> np.ndarray:
        """From the reference, in the cells."""
        return self.posterior.quiet_shift + self.posterior.changes()


def descend(problem: Problem, start: Start, best_cost: float) -> Solution:
    """Step until the map stops moving, or has no hope of rivalling one with `best_cost`."""
    forward, rows = problem.forward, problem.rows
    tangent, data, bend, spread = start
    scale, last_move, reach = 1.0, np.zeros_like(tangent.values), 1.0
    for steps in range(MOST_STEPS + 1):
        variance = problem.variance(tangent)
        model, bent = problem.linearised(tangent), bend[rows.route] ** 2
        posterior = model.most_probable(problem.prior, spread, scale**2 * variance + bent, data)
        posterior, is_outlier = _without_outliers(posterior, problem.robust)
        spread, scale = posterior.spread, _error_scale(posterior, scale)
        target = problem.reference + posterior.quiet_shift + posterior.changes()
        move = (target - tangent.values) / np.array(spread[:2])[:, None]
        is_small = np.sqrt(np.mean(move**2)) < _SETTLED
        is_settled = is_small and np.mean(bent / (bent + scale**2 * variance)) < 0.25
        is_hopeless = steps >= _FAIR_TRIAL and posterior.cost > best_cost + _HOPELESS_COST
        if is_settled or is_hopeless or steps == MOST_STEPS:
            break
        # A step that undoes the last one has overshot.
        reach = (
            reach / 2
            if np.sum(move * last_move) < -0.5 * np.sum(last_move**2)
            else min(1.0, 1.5 * reach)
        )
        last_move = reach * move
        moved = forward.tangent(tangent.values + reach * (target - tangent.values), tangent)
        missed = moved.logs - forward.extrapolate(tangent, moved.values)
        missed = np.hypot(missed.real, np.angle(np.exp(1j * missed.imag)))
        tangent, bend = moved, np.maximum(_BEND_SHARE * missed, bend / _FASTEST_FALL)
        problem = problem.with_quiet_shift(posterior.quiet_shift)
        data = problem.data(tangent, posterior.offsets)
        problem.on_step()
    return Solution(posterior, bool(is_settled), steps, scale, is_outlier)


def _without_outliers(posterior: Posterior, robust: bool) -> tuple[Posterior, np.ndarray]:
    """Widen the error of the most contradicted row to its miss, until there is no such row."""
    is_outlier = np.zeros(posterior.data.size, bool)
    for _ in range(is_outlier.size // 4 * robust):
        precision = np.diag(posterior.precision)
        sigmas = abs(posterior.weights) / np.sqrt(precision)
        if sigmas[worst := sigmas.argmax()] < OUTLIER_SIGMAS:
            break
        variance, is_outlier[worst] = posterior.variance.copy(), True
        variance[worst] += sigmas[worst] ** 2 / precision[worst]
        posterior = posterior.model.posterior(posterior.spread, variance, posterior.data)
    return posterior, is_outlier


def _error_scale(posterior: Posterior, scale: float) -> float:
    """The factor on the errors that matches the residuals to the freedom that the fit left them."""
    squares = posterior.variance @ posterior.weights**2
    freedom = posterior.variance @ np.diag(posterior.precision)
    return max(1.0, scale * float(np.sqrt((squares + 2) / (freedom + 2))))
