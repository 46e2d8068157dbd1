"""How deep a flare may have been, if one trace is all that was recorded.

An amplitude levels off or turns back as the ionosphere falls, so the slope at the fitted depth says
little of the depths beyond it. Here the posterior of each event's depth is summed on a grid.
"""

import itertools

import numpy as np

from jaxsky.inversion.data.misfit import wrap
from jaxsky.inversion.solvers import beliefs, budget
from jaxsky.inversion.solvers.chain import Chain
from jaxsky.inversion.solvers.surrogate import polar
from jaxsky.inversion.uncertainty import Uncertainty

_DEPTHS_KM = np.arange(0, 20, 0.25)
# The values that each assumption takes, in its own standard deviations.
_DEVIATIONS = np.linspace(-2.4, 2.4, 9)
_ASSUMPTIONS = np.array(list(itertools.product(_DEVIATIONS, repeat=3))).T


def depth_variances(
    chain: Chain, track: np.ndarray, events: np.ndarray, uncertainty: Uncertainty
) -> np.ndarray:
    """The mean square distance of h′ and β from the track, as (step, 2). It is 0 outside events."""
    variances = np.zeros_like(track)
    steps = chain.steps
    moved, quiet = (steps.pick(chain.model.observe(own)[0])[:, 0] for own in (track, 0 * track))
    effects = wrap(moved - quiet, 360 * steps.quantity[0])
    for first, peak, last in events:
        shares = np.clip(track[first : last + 1, :1] / track[peak, 0], 0, 1)
        at_peak = _at_peak(chain, track, effects, first, peak, uncertainty)
        variances[first : last + 1] = shares**2 * at_peak
    return variances


def _at_peak(
    chain: Chain,
    track: np.ndarray,
    effects: np.ndarray,
    first: int,
    peak: int,
    uncertainty: Uncertainty,
) -> np.ndarray:
    """The quiet h′, the quiet β and the rise of β are each tried at several values."""
    steps, model = chain.steps, chain.model.at_steps([peak])
    turn_deg, effect = 360 * steps.quantity[0], effects[first : peak + 1]

    height, beta, tie = _ASSUMPTIONS[..., None]
    rise_km = uncertainty.hprime_km * height - _DEPTHS_KM
    sharpening = (1 + budget.TIE_SCATTER * tie) * model.tied(-_DEPTHS_KM)
    departures = np.stack([rise_km, uncertainty.beta_per_km * beta + sharpening], axis=-1)
    fields = model.replace(tie=np.zeros(1)).rough_fields(departures[:, :, None])[..., 0, 0]
    courses = polar(fields / fields[:, :1])[..., steps.quantity[0]]
    courses = np.unwrap(courses, period=turn_deg) if turn_deg else courses

    # The signal must end where it did, and on its way go no further to either side than it did.
    misses = [
        courses - effect[-1],
        np.maximum.accumulate(courses, axis=1) - max(effect.max(), 0),
        np.minimum.accumulate(courses, axis=1) - min(effect.min(), 0),
    ]
    allowed = (uncertainty.amplitude_db, uncertainty.phase_deg)[steps.quantity[0]]
    noise = steps.errors[first : peak + 1].min()
    variance = allowed**2 + (uncertainty.share * effect[-1]) ** 2 + noise**2
    costs = np.max(np.square(misses), axis=0) / variance + height**2 + beta**2 + tie**2
    costs += (_DEPTHS_KM / beliefs.FLARE_SPREADS[0]) ** 2
    weights = np.exp((costs.min() - costs) / 2)
    squares = (departures - model.departures(track[[peak]])) ** 2
    return np.tensordot(weights, squares, 2) / weights.sum()
