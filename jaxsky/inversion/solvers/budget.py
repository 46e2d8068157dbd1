"""The errors of a track: its noise, the receiver's calibration, the reference and the model."""

from collections.abc import Callable

import numpy as np

from jaxsky.inversion.data.baseline import Line
from jaxsky.inversion.data.misfit import wrap
from jaxsky.inversion.data.steps import Steps
from jaxsky.inversion.solvers.chain import Chain, Linearised
from jaxsky.inversion.solvers.surrogate import Surrogate
from jaxsky.inversion.uncertainty import Uncertainty
from jaxsky.runtime.threads import in_threads

# In flarED's fits, the rise of β for each km that h′ falls scatters by this share of its mean.
TIE_SCATTER = 0.35


def _in_units(chain: Chain, track: np.ndarray) -> np.ndarray:
    """The matrices that turn a small move of u and v into one of h′ and β."""
    return np.eye(2) + chain.model.tied_slope(track[:, 0])[:, None, None] * [[0, 0], [1, 0]]


def noise_variances(chain: Chain, track: np.ndarray, here: Linearised) -> np.ndarray:
    """The linearised posterior's variances of h′ and β, as (step, 2)."""
    matrices = _in_units(chain, track)
    return ((matrices @ here.curvature.covariances()) * matrices).sum(axis=-1)


def shift_variances(
    chain: Chain, track: np.ndarray, here: Linearised, shifts: list[np.ndarray]
) -> np.ndarray:
    """What independent errors of the data do, each a (step, trace) array of one deviation."""
    matrices, total = _in_units(chain, track), np.zeros_like(track)
    for shift in shifts:
        if shift.any():
            total += (matrices @ here.response(shift)[..., None])[..., 0] ** 2
    return total


def calibration_shifts(steps: Steps, lines: list[Line]) -> list[np.ndarray]:
    """The errors of each trace's offset, drift and wander."""
    return [
        np.outer(error + 0 * steps.hours, np.arange(len(lines)) == number)
        for number, line in enumerate(lines)
        for error in (
            line.offset_error,
            line.drift_error * (steps.hours - line.pivot_hours),
            line.wander_error,
        )
    ]


def model_shifts(chain: Chain, track: np.ndarray, uncertainty: Uncertainty) -> list[np.ndarray]:
    """The model's allowance for each trace, which grows with the change that it must explain."""
    steps = chain.steps
    moved, quiet = (steps.pick(chain.model.observe(own)[0]) for own in (track, 0 * track))
    halfway = steps.pick(chain.model.observe(track / 2)[0])
    turn = 360 * steps.quantity
    change = wrap(moved - halfway, turn) + wrap(halfway - quiet, turn)
    least = np.array([uncertainty.amplitude_db, uncertainty.phase_deg])[steps.quantity]
    return [np.hypot(least, uncertainty.share * change) * own for own in np.eye(least.size)]


def reference_variances(
    chain_for: Callable[[Surrogate], Chain],
    model: Surrogate,
    track: np.ndarray,
    uncertainty: Uncertainty,
    is_tied: bool,
) -> np.ndarray:
    """How far h′ and β move when the fit is repeated with each assumption one deviation off.

    The assumptions are the quiet h′, the quiet β and, under the flare prior, the tie between them.
    """
    found, others = model.mean + model.departures(track), []
    shifts = [own for own in np.diag([uncertainty.hprime_km, uncertainty.beta_per_km]) if own.any()]
    for sign in (-1, 1):
        others += [model.replace(means=model.means + sign * shift) for shift in shifts]
        others += [model.replace(tie=model.tie * (1 + sign * TIE_SCATTER))] * is_tied

    def half_square(other: Surrogate) -> np.ndarray:
        moved = chain_for(other).solve(track).point
        return (other.mean + other.departures(moved) - found) ** 2 / 2

    return sum(in_threads(half_square, others), np.zeros_like(track))
