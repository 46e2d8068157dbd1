"""The best track through a scene, with its rivals, its errors and its events."""

from typing import NamedTuple

import numpy as np

from jaxsky.inversion.data.baseline import Line, Plan
from jaxsky.inversion.data.events import find_events
from jaxsky.inversion.data.misfit import wrap
from jaxsky.inversion.data.steps import Steps
from jaxsky.inversion.results import RIVAL_COST
from jaxsky.inversion.solvers import beliefs, budget
from jaxsky.inversion.solvers.chain import Chain
from jaxsky.inversion.solvers.depths import depth_variances
from jaxsky.inversion.solvers.descent import End
from jaxsky.inversion.solvers.scene import Scene
from jaxsky.inversion.solvers.surrogate import Surrogate
from jaxsky.inversion.solvers.tracking import candidate_tracks
from jaxsky.inversion.uncertainty import Uncertainty
from jaxsky.propagation.track import segments
from jaxsky.runtime.progress import tracked
from jaxsky.runtime.threads import in_threads

# How far the search lets β stray from its tie, with the flare prior and without.
_TIED_REACH_PER_KM, _FREE_REACH_PER_KM = 0.1, 0.3
_MENDINGS = 3
# The true model is run on the track for about this many segments in all, and at these few steps.
_SEGMENT_RUNS, _FEWEST_KNOTS = 400, 32
# In km and per km: the surrogate's error changes little over such a move.
_KNOT_MOVE = np.array([0.7, 0.04])
# Away from daylight the ionosphere is rougher than a Wait profile that follows the sun.
_DARK_ALLOWANCE = np.array([1.5, 0.08])
# The model's errors persist for about this many minutes, so the misfit overstates the evidence.
_PERSISTENCE_MINUTES = 10.0
# One leap is enough to keep a track from being a rival of one that is otherwise as good.
_LEAP_COST = 2 * RIVAL_COST


class Followed(NamedTuple):
    """`ionosphere`, `errors` and each rival are (step, 2) arrays of h′ and β.

    `steps` are calibrated, `modelled` is what the model gives for them, `is_judged` marks those
    at which the fit is held to account, and each event is its first, peak and last step.
    """

    steps: Steps
    lines: list[Line]
    modelled: np.ndarray
    ionosphere: np.ndarray
    errors: np.ndarray
    rivals: list[np.ndarray]
    events: np.ndarray
    is_judged: np.ndarray
    is_held: np.ndarray
    converged: bool


def follow(
    scene: Scene,
    plan: Plan,
    is_given: bool,
    continuity: np.ndarray,
    flare_prior: bool | None,
    foretold_km: np.ndarray | None,
    uncertainty: Uncertainty,
) -> Followed:
    """`flare_prior` ties β to h′ tightly if true, loosely under the sun if None, or not at all."""
    background, day = scene.background, scene.model.tie
    sun = background.sun if background.follows_sun else None
    is_tied = flare_prior or (flare_prior is None and sun is not None)
    model = scene.model.replace(tie=day * is_tied)
    steps, lines = scene.calibrate(model, plan)
    drifts = np.outer(steps.hours, [line.drift for line in lines])
    activity = beliefs.activity_km(steps, scene.gap - drifts, scene.rates)
    if foretold_km is not None and plan.quiet.any():
        foretold_km = foretold_km - day * np.median(foretold_km[plan.quiet])
    prior = beliefs.prior_of(
        steps, sun, continuity, activity, plan.quiet, is_given, day * bool(flare_prior), foretold_km
    )
    chain, progress = Chain(steps, model, prior), background.survey.progress
    is_judged = np.ones(day.size, bool) if sun is None else sun.is_steady
    is_lit = day > 0.5 if sun is not None else is_judged
    reach = _TIED_REACH_PER_KM if flare_prior else _FREE_REACH_PER_KM if is_tied else np.inf
    starts = candidate_tracks(chain, reach, is_lit if is_lit.any() else is_judged)
    solved = tracked(
        in_threads(chain.solve, starts), "Following the ionosphere", progress, len(starts)
    )
    ends = [end._replace(cost=end.cost + _LEAP_COST * chain.leaps(end.point)) for end in solved]
    ends.sort(key=lambda end: end.cost)

    def chain_for(other: Surrogate) -> Chain:
        return Chain(scene.calibrate(other, plan)[0], other, prior)

    variances = budget.reference_variances(
        chain_for, model, ends[0].point, uncertainty, bool(flare_prior)
    )
    mended, best = _mended(scene, chain, ends[0])
    track, here = best.point, mended.linearised(best.point)
    shifts = budget.calibration_shifts(steps, lines) + budget.model_shifts(
        chain, track, uncertainty
    )
    variances += budget.noise_variances(mended, track, here)
    variances += budget.shift_variances(mended, track, here, shifts)
    if sun is not None:
        variances += ((1 - day)[:, None] * _DARK_ALLOWANCE) ** 2
    persistence = max(_PERSISTENCE_MINUTES / max(steps.minutes, 1), 1) if sun is not None else 0
    rivals, spread = _rivals(chain, ends, np.sqrt(variances), is_judged | is_lit, persistence)
    modelled, quiet = (
        steps.pick(m.observe(t)[0]) for m, t in ((mended.model, track), (model, 0 * track))
    )
    (low, high), effects = model.limits(track), wrap(modelled - quiet, 360 * steps.quantity)
    wanders = plan.wanders * (sun is not None)
    events = find_events(steps, track[:, 0], model.mean[:, 0], effects, wanders, is_lit)
    variances += spread
    if flare_prior and len(steps.records) == 1 and foretold_km is None:
        variances = np.maximum(variances, depth_variances(mended, track, events, uncertainty))
    return Followed(
        steps=steps,
        lines=lines,
        modelled=modelled,
        ionosphere=np.clip(model.mean + model.departures(track), *model.bounds),
        errors=np.sqrt(variances),
        rivals=rivals,
        events=events,
        is_judged=is_judged,
        is_held=((track <= low + 1e-9) | (track >= high - 1e-9)).any(axis=1),
        converged=best.converged,
    )


def _knots(scene: Scene, track: np.ndarray) -> np.ndarray:
    """Where to run the true model: at all steps if that is cheap, else where the track moves."""
    from scipy.ndimage import uniform_filter1d

    parts = max(len(segments(medium)) for medium in scene.background.survey.media)
    count, steps = max(_SEGMENT_RUNS // parts, _FEWEST_KNOTS), np.arange(len(track))
    if steps.size <= count:
        return steps
    smooth = uniform_filter1d(track, scene.steps.count(2.0), axis=0, mode="nearest")
    moves = np.hypot(*(np.diff(smooth, axis=0) / _KNOT_MOVE).T)
    # Daytime moves matter most, and a quarter of the knots are spread evenly in time.
    moves *= np.where(scene.is_steady[1:], 1, 0.3)
    lengths = np.append(0, np.cumsum(moves + moves.mean() / 3 + 1e-12))
    knots = np.interp(np.linspace(0, lengths[-1], count - 1), lengths, steps).round().astype(int)
    return np.union1d(knots, (smooth[:, 0] * scene.is_steady).argmin())


def _mended(scene: Scene, chain: Chain, end: End) -> tuple[Chain, End]:
    """Add the surrogate's error along the track and descend again, until the true model agrees."""
    knots, steps = _knots(scene, end.point), chain.steps
    for remaining in range(_MENDINGS, -1, -1):
        model = chain.model.mended(scene.background, end.point, knots)
        before, after = (steps.pick(own.observe(end.point)[0]) for own in (chain.model, model))
        change = abs(wrap(after - before, 360 * steps.quantity)) / steps.errors
        chain, worst = chain.replace(model=model), np.quantile(change[scene.is_steady], 0.99)
        if worst < 0.2 or not remaining:
            break
        end = chain.solve(end.point)
        # The surrogate's slopes are far better than its values, so a small change needs no check.
        if scene.background.follows_sun and worst < 5:
            break
    return chain, end._replace(converged=end.converged and worst < 5)


def _rivals(
    chain: Chain, ends: list[End], errors: np.ndarray, matters: np.ndarray, persistence: float
) -> tuple[list[np.ndarray], np.ndarray]:
    """Distinct tracks that are about as likely as the best, and the variance that they add."""
    model, sharpest = chain.model, chain.prior.sharpest_cost
    roughness = [chain.prior.cost(end.point) + _LEAP_COST * chain.leaps(end.point) for end in ends]
    kept, odds = [model.mean + model.departures(ends[0].point)], [1.0]
    for end, own in zip(ends, roughness, strict=True):
        misfit = end.cost - own - ends[0].cost + roughness[0]
        if persistence:
            excess = misfit / persistence + own - roughness[0]
            fits = excess < RIVAL_COST
        else:
            slack = RIVAL_COST + np.sqrt(np.isfinite(chain.steps.errors).sum())
            is_smooth = sharpest(end.point) < sharpest(ends[0].point) + RIVAL_COST
            excess = np.inf
            fits = is_smooth and misfit < slack and own < 2 * roughness[0] + RIVAL_COST
        found = model.mean + model.departures(end.point)
        if fits and all((abs(found - known) > 3 * errors)[matters].any() for known in kept):
            kept.append(found)
            odds.append(np.exp(-max(excess, 0)))
    return kept[1:], np.average((np.array(kept) - kept[0]) ** 2, axis=0, weights=odds)
