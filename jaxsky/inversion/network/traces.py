"""A table or a list of recordings, as one trace for each path."""

from typing import Any, NamedTuple

import numpy as np

from jaxsky.geography.path import Path
from jaxsky.geography.places import Place, as_place
from jaxsky.inversion.calibration import Calibration
from jaxsky.inversion.data.rows import ERRORS, RECEIVER_COLUMNS, require_scale
from jaxsky.inversion.measurements import Measurements
from jaxsky.inversion.network.cells import Link
from jaxsky.inversion.network.table import ABSOLUTES, CHANGES, Network

_EXPECTED = "a Network, as from read_network, or a list of Measurements with one for each path"


class Trace(NamedTuple):
    """One link's samples. `values` and `errors` have shape (2, samples), in dB and degrees.

    NaN marks a missing value, an error that is not stated, or an unknown power.
    """

    link: Link
    time: np.ndarray | None
    values: np.ndarray
    errors: np.ndarray
    power_kw: float
    period_deg: float


class Traces(NamedTuple):
    """`kind` is "changes", "absolute" or "plan"."""

    traces: list[Trace]
    kind: str
    source: str
    are_recordings: bool


def as_traces(measurements: Any, calibration: Calibration) -> Traces:
    """With the clock, the noise floor and whatever else is known of the receivers applied."""
    if isinstance(measurements, Network | Measurements):
        measurements = [measurements]
    if not isinstance(measurements, list | tuple) or not measurements:
        raise TypeError(f"measurements must be {_EXPECTED}, got {measurements!r:.60}")
    networks = [_as_network(own) for own in measurements]
    kinds = {
        "plan" if own.is_plan else "absolute" if own.is_absolute else "changes" for own in networks
    }
    if len(kinds) > 1:
        raise ValueError(f"the measurements must be of one kind, got {' and '.join(sorted(kinds))}")
    if len({own.time is None for own in networks}) > 1:
        raise ValueError("either all the measurements must have times, or none")
    parts: dict[Link, list[Trace]] = {}
    for given, network in zip(measurements, networks, strict=True):
        period_deg = _period_deg(calibration, getattr(given, "phase_period_deg", None))
        for trace in _split(network, period_deg):
            parts.setdefault(trace.link, []).append(trace)
    kind, source = (
        kinds.pop(),
        ", ".join(dict.fromkeys(own.source for own in networks if own.source)),
    )
    traces = [_calibrated(_joined(own), calibration, kind) for own in parts.values()]
    if all(np.isnan(trace.values).all() for trace in traces):
        raise ValueError("every value is missing; to plan a network, leave those columns out")
    return Traces(traces, kind, source, isinstance(measurements[0], Measurements))


def _period_deg(calibration: Calibration, stated_deg: float | None) -> float:
    return min(calibration.phase_period_deg or 360.0, stated_deg or 360.0)


def _as_network(own: Any) -> Network:
    if isinstance(own, Network):
        return own
    if not isinstance(own, Measurements):
        raise TypeError(f"measurements must be {_EXPECTED}, got {own!r:.60} in a list")
    name = own.source or "each recording"
    if own.transmitter is None or own.receiver is None:
        raise ValueError(f"{name} must give its transmitter and its receiver's place for a map")
    require_scale(own)
    for field in ("antenna", *RECEIVER_COLUMNS):
        if np.any(getattr(own, field)):
            raise ValueError(
                f"{name} sets {field}, but a map takes only antennas on the ground, "
                "upright or in line with the path"
            )
    columns = dict(
        zip(CHANGES if own.is_change else ABSOLUTES, (own.amplitude_db, own.phase_deg), strict=True)
    )
    shared = (*ERRORS, "frequency_khz", "time", "magnetic", "source")
    columns |= {field: getattr(own, field) for field in shared}
    return Network(as_place(own.transmitter, "transmitter"), *own.receiver, **columns)


def _split(network: Network, period_deg: float) -> list[Trace]:
    stated = [getattr(network, name) for name in ERRORS]
    errors = np.array([np.full(len(network), np.nan) if own is None else own for own in stated])
    values = network.observed
    if network.is_plan:
        is_measured = ~np.isnan(errors) | np.isnan(errors).all(axis=0)
        values = np.where(is_measured, 0.0, np.nan)
    names = "transmitter receiver_latitude_deg receiver_longitude_deg frequency_khz magnetic"
    rows_of: dict[tuple, list[int]] = {}
    for row, key in enumerate(
        zip(*(getattr(network, n).tolist() for n in names.split()), strict=True)
    ):
        rows_of.setdefault(key, []).append(row)
    power_kw = network.or_catalogue("power_kw")
    return [
        Trace(
            Link(Path(transmitter, Place(latitude_deg, longitude_deg)), *signal),
            None if network.time is None else network.time[rows],
            values[:, rows],
            errors[:, rows],
            float(np.median(power_kw[rows])),
            period_deg,
        )
        for (transmitter, latitude_deg, longitude_deg, *signal), rows in rows_of.items()
    ]


def _joined(parts: list[Trace]) -> Trace:
    """Several files of one link, in order of time."""
    first = parts[0]
    values, errors = np.concatenate([(part.values, part.errors) for part in parts], axis=-1)
    if first.time is None:
        return first._replace(values=values, errors=errors)
    time = np.concatenate([part.time for part in parts if part.time is not None])
    order = np.argsort(time, kind="stable")
    return first._replace(time=time[order], values=values[:, order], errors=errors[:, order])


def _calibrated(trace: Trace, calibration: Calibration, kind: str) -> Trace:
    time = None if trace.time is None else calibration.corrected(trace.time)
    values = trace.values.copy()
    if kind == "absolute":
        if calibration.noise_floor_db is not None:
            values[:, values[0] < calibration.noise_floor_db] = np.nan
        values -= [[calibration.gain_db or 0], [calibration.phase_offset_deg or 0]]
        if time is not None:
            values[1] -= (calibration.drift_deg_per_hour or 0) * hours(time, time[0])
    return trace._replace(time=time, values=values)


def hours(time: np.ndarray, since: np.ndarray) -> np.ndarray:
    """Times as numbers."""
    return (time - since) / np.timedelta64(1, "h")
