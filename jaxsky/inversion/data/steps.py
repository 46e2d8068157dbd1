"""A recording reduced to one value for each trace at each of some evenly spaced times."""

import math
from typing import NamedTuple

import numpy as np

from jaxsky.geography.places import one_number
from jaxsky.inversion.data.misfit import wrap
from jaxsky.inversion.data.receivers import PLACE
from jaxsky.inversion.data.screening import Record
from jaxsky.inversion.data.survey import Survey
from jaxsky.runtime.checks import Range

MAX_STEPS = 100_000
_DEFAULT_STEPS = 5000
# The median of many normal values scatters √(π/2) times as much as their mean.
_MEDIAN_SCATTER = 1.25


class Steps(NamedTuple):
    """`values` and `errors` are (step, trace), and an error is infinite where there is no row."""

    time: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    samples: np.ndarray
    records: list[Record]

    @classmethod
    def of(cls, time: np.ndarray, records: list[Record]) -> "Steps":
        """Give each row to the nearest of these times."""
        values, errors = np.transpose([_reduced(time, record) for record in records], (1, 2, 0))
        rows = np.concatenate([own.source.rows[np.isfinite(own.errors)] for own in records])
        moments = np.concatenate([own.time[np.isfinite(own.errors)] for own in records])
        nearest = nearest_step(time, moments[np.unique(rows, return_index=True)[1]])
        return cls(time, values, errors, np.bincount(nearest, minlength=time.size), records)

    @property
    def minutes(self) -> float:
        """The length of a step."""
        return float((self.time[1] - self.time[0]) / np.timedelta64(1, "m"))

    @property
    def hours(self) -> np.ndarray:
        """The time since the first step."""
        return np.arange(self.time.size) * self.minutes / 60

    @property
    def period(self) -> np.ndarray:
        """Each trace's period, which is 0 for an amplitude."""
        return np.array([record.period for record in self.records])

    @property
    def quantity(self) -> np.ndarray:
        """For each trace, 0 if it is an amplitude and 1 if it is a phase."""
        return np.array([record.source.quantity for record in self.records])

    def pick(self, modelled: np.ndarray) -> np.ndarray:
        """From (step, channel, quantity, ...) to (step, trace, ...)."""
        return modelled[:, [record.source.channel for record in self.records], self.quantity]

    def count(self, minutes: float) -> int:
        """How many steps last about this long, and at least one."""
        return max(round(minutes / self.minutes), 1)

    def smoothed(self, values: np.ndarray, minutes: float) -> tuple[np.ndarray, np.ndarray]:
        """Running medians of (step, trace) values, unwrapped and bridging gaps, with errors."""
        from scipy.ndimage import median_filter, uniform_filter1d

        width = max(self.count(minutes) // 2 * 2 + 1, 3)
        smooth, weight = np.zeros_like(values), self.errors**-2.0
        for number, period in enumerate(self.period):
            known = np.flatnonzero(weight[:, number])
            own = values[known, number]
            own = np.unwrap(own, period=period) if period else own
            own = median_filter(own, width, mode="nearest")
            smooth[:, number] = np.interp(np.arange(len(values)), known, own)
        # A running median follows a ramp row by row, so short ones hardly lower the noise.
        weight = uniform_filter1d(weight, width, axis=0, mode="nearest") * width / 3
        return smooth, np.maximum(weight, 1e-24) ** -0.5


def step_times(survey: Survey, step_s: float | None) -> np.ndarray:
    """Evenly spaced times from the first row to the last."""
    time = survey.rows["time"]
    if survey.channels[0].distance_km.size > 1:
        varying = [name for name in PLACE if np.ptp(survey.rows[name])]
        raise ValueError(f"a series needs receivers that stay in place, but {varying[0]} varies")
    elapsed_s = (time - time.min()) / np.timedelta64(1, "s")
    if step_s is None:
        gaps_s = np.concatenate([np.diff(elapsed_s[source.rows]) for source in survey.sources])
        sampling_s = np.median(gaps_s[gaps_s > 0]) if gaps_s.any() else elapsed_s.max()
        step_s = sampling_s * math.ceil(elapsed_s.max() / sampling_s / _DEFAULT_STEPS)
    step_s = one_number("step_s", step_s, Range(elapsed_s.max() / MAX_STEPS, elapsed_s.max()))
    count = math.floor(elapsed_s.max() / step_s + 0.5) + 1
    return time.min() + np.timedelta64(round(step_s * 1e9), "ns") * np.arange(count)


def nearest_step(time: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The number of the step that is nearest to each moment."""
    return np.floor((moments - time[0]) / (time[1] - time[0]) + 0.5).astype(int)


def medians(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The median of the values in each group, in rising order of the groups that occur."""
    ordered = values[np.lexsort((values, groups))]
    counts = np.unique(groups, return_counts=True)[1]
    firsts = np.cumsum(counts) - counts
    return (ordered[firsts + (counts - 1) // 2] + ordered[firsts + counts // 2]) / 2


def _reduced(time: np.ndarray, record: Record) -> tuple[np.ndarray, np.ndarray]:
    is_used = np.isfinite(record.errors)
    moments, own, period = record.time[is_used], record.values[is_used], record.period
    present, group, counts = np.unique(
        nearest_step(time, moments), return_inverse=True, return_counts=True
    )
    centre = np.zeros(present.size)
    if period:
        turns = np.exp(2j * np.pi * own / period)
        sums = np.bincount(group, turns.real) + 1j * np.bincount(group, turns.imag)
        centre = np.unwrap(np.angle(sums)) * period / (2 * np.pi)

    def middle(values: np.ndarray) -> np.ndarray:
        return medians(group, values) if record.is_robust else np.bincount(group, values) / counts

    found = centre + middle(wrap(own - centre[group], period))
    # Rows to one side of their step stand for another time, which matters on a slope.
    places = middle((moments - time[0]) / (time[1] - time[0]))
    if present.size > 1:
        found += np.gradient(found, places) * (present - places)
    values, errors = np.zeros(time.size), np.full(time.size, np.inf)
    values[present] = found
    scatter = np.where(record.is_robust & (counts > 2), _MEDIAN_SCATTER, 1)
    errors[present] = scatter * np.bincount(group, record.errors[is_used] ** -2.0) ** -0.5
    return values, errors
