"""From recordings to changes, by way of the times when the ionosphere is taken as quiet."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxsky.geography.times import as_utc
from jaxsky.inversion.data.misfit import wrap
from jaxsky.inversion.data.rows import span_text
from jaxsky.inversion.network.rows import UNITS
from jaxsky.inversion.network.steps import all_times, median, middle
from jaxsky.inversion.network.traces import Trace, hours

_DEFAULT_QUIET_SHARE = 0.1
# The quiet field is computed at both ends of a window, and at least this often within it.
_KNOT_HOURS = 0.5
# Each window is cut into so many parts, whose spread shows how well the baseline is known.
_PARTS = 6
# A slope of the quiet phase counts as a drift if it is this many times its error.
_DRIFT_SIGMAS = 5.0


class Baseline(NamedTuple):
    """The line of one quantity of one link, against hours from the middle of the quiet times."""

    line: np.ndarray
    covariance: np.ndarray

    def error_at(self, hours: np.ndarray) -> np.ndarray:
        """The line's standard deviation."""
        terms = np.stack([np.ones_like(hours), hours])
        return np.sqrt(np.einsum("it,ij,jt->t", terms, self.covariance, terms))


_UNKNOWN = Baseline(np.full(2, np.nan), np.full((2, 2), np.nan))


def windows_of(quiet: Any, traces: list[Trace]) -> np.ndarray:
    """(start, end) rows. By default there is one, which is the first tenth of the recordings."""
    times = all_times(traces)
    if quiet is None:
        return np.array([[times[0], times[0] + _DEFAULT_QUIET_SHARE * np.ptp(times)]])
    windows = np.atleast_2d(as_utc(quiet, "quiet"))
    if windows.shape[1:] != (2,) or (windows[:, 0] > windows[:, 1]).any():
        raise ValueError("quiet must be (start, end) times in order, or a list of such pairs")
    windows = np.clip(windows, times[0] - 1, times[-1] + 1)
    is_used = [((times >= start) & (times <= end)).any() for start, end in windows]
    if not any(is_used):
        span = span_text(times[0], times[-1])
        raise ValueError(f"no sample lies in a quiet window; give times {span}")
    windows = windows[is_used]
    return windows[windows[:, 0].argsort()]


def as_changes(
    traces: list[Trace],
    windows: np.ndarray,
    logs_at: Callable[[np.ndarray], np.ndarray],
    *,
    fits_drift: bool,
) -> tuple[list[Trace], list[list[Baseline]]]:
    """Changes from the quiet field at the `middle` of the windows, and the baselines taken off.

    `logs_at` gives each link's modelled field at a time, so that the sun's motion during the quiet
    times is not taken for a drift. A quantity with no quiet sample, or a constant one, is dropped.
    """
    centre = middle(windows)
    knots = np.unique(np.concatenate([_knots(*window) for window in windows]))
    trend = np.array([logs_at(knot) for knot in knots]) - logs_at(centre)
    trends = UNITS[:, None, None] * np.array([trend.real, np.unwrap(trend.imag, axis=0)])
    changes, baselines = [], []
    for link, trace in enumerate(traces):
        assert trace.time is not None
        since, own, values = hours(trace.time, centre), [], trace.values.copy()
        for quantity, period_deg in enumerate((None, trace.period_deg)):
            modelled = np.interp(since, hours(knots, centre), trends[quantity, :, link])
            parts = _parts(since, values[quantity] - modelled, hours(windows, centre), period_deg)
            known = values[quantity, ~np.isnan(values[quantity])]
            is_stuck = known.size > _PARTS and np.ptp(known) == 0
            own.append(
                _baseline(parts, period_deg, fits_drift) if parts and not is_stuck else _UNKNOWN
            )
            values[quantity] -= own[-1].line[0] + own[-1].line[1] * since
        changes.append(trace._replace(values=values))
        baselines.append(own)
    return changes, baselines


def _knots(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    count = 2 + int(hours(end, start) / _KNOT_HOURS)
    return start + (end - start) * np.linspace(0, 1, count)


def _parts(
    since: np.ndarray, values: np.ndarray, windows: np.ndarray, period_deg: float | None
) -> list[np.ndarray]:
    """For each window with samples, the hours and the medians of its parts, as two rows."""
    found = []
    for start, end in windows:
        inside = np.flatnonzero((since >= start) & (since <= end) & ~np.isnan(values))
        if inside.size:
            parts = np.array_split(inside, min(_PARTS, inside.size))
            levels = np.array([median(values[part], period_deg) for part in parts])
            levels = levels if period_deg is None else np.unwrap(levels, period=period_deg)
            found.append(np.array([[np.median(since[part]) for part in parts], levels]))
    return found


def _baseline(parts: list[np.ndarray], period_deg: float | None, fits_drift: bool) -> Baseline:
    since, levels = np.hstack(parts)
    if period_deg is None:
        return _fitted(since, levels, terms=1)
    steady = _fitted(since, levels[0] + wrap(levels - levels[0], period_deg), terms=1)
    if np.unique(since).size < 3:
        return steady
    # The slope within the windows counts the turns between them.
    spans, rises = np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])
    slope = spans @ rises / max(spans @ spans, np.finfo(float).tiny)
    levels = slope * since + np.unwrap(levels - slope * since, period=period_deg)
    drifting = _fitted(since, levels, terms=2)
    is_clear = drifting.line[1] ** 2 > _DRIFT_SIGMAS**2 * drifting.covariance[1, 1]
    return drifting if fits_drift or (is_clear and since.size >= _PARTS) else steady


def _fitted(since: np.ndarray, levels: np.ndarray, terms: int) -> Baseline:
    design = np.vander(since, 2, increasing=True) * (np.arange(2) < terms)
    inverse = np.linalg.pinv(design)
    line = inverse @ levels
    variance = np.sum((levels - design @ line) ** 2) / max(since.size - terms, 1)
    return Baseline(line, variance * inverse @ inverse.T)
