"""The tables and the verdict of a series."""

from typing import Any

import numpy as np

from jaxsky.inversion.data.appraisal import MODEL_TOLERANCES, OUTLIER_SCALES, too_far
from jaxsky.inversion.data.misfit import wrap
from jaxsky.inversion.data.reports import NOISES, OFFSETS, OUTLIERS, RESIDUALS, as_table
from jaxsky.inversion.data.rows import NAMES, QUANTITIES, Table, span_text
from jaxsky.inversion.data.screening import runs
from jaxsky.inversion.data.steps import nearest_step
from jaxsky.inversion.data.survey import Survey
from jaxsky.inversion.data.unknowns import error_name
from jaxsky.inversion.solvers.following import Followed

_LONGEST_MISS = 20
# Misses are reported if they are more than this share of the steps.
_TELLING_SHARE = 0.25


def row_tables(survey: Survey, found: Followed) -> dict[str, Any]:
    """The fields `residuals`, `calibration` and `rms` of a series' result.

    Between steps the model is interpolated, and what it then misses is not held against a row.
    """
    steps, count = found.steps, len(survey.rows["time"])
    table = {
        name: survey.rows[name] for name in ("recording", "frequency_khz", "distance_km", "time")
    }
    entries: dict[int, dict[str, Any]] = {}
    kept: dict[str, list[np.ndarray]] = {}
    for number, (record, line) in enumerate(zip(steps.records, found.lines, strict=True)):
        source, quantity, name = (
            record.source,
            record.source.quantity,
            QUANTITIES[record.source.quantity],
        )
        hours = (record.time - steps.time[0]) / np.timedelta64(1, "h")
        modelled = found.modelled[:, number]
        modelled = np.unwrap(modelled, period=360) if quantity else modelled
        model, wander = (np.interp(hours, steps.hours, own) for own in (modelled, line.wander))
        residual = wrap(record.values - line.at(hours) - wander - model, record.period)
        nearest = nearest_step(steps.time, record.time)
        bends = np.pad(abs(np.diff(modelled, 2)), 1) / 4 * (steps.samples > 1)
        scale = np.hypot(np.maximum(record.errors, steps.errors[nearest, number]), bends[nearest])
        is_outlier = np.isinf(record.errors) | (abs(residual) > OUTLIER_SCALES * scale)
        columns = {name: survey.rows[name][source.rows], f"model_{name}": model}
        columns[RESIDUALS[quantity]] = residual
        if line.wander.any():
            columns["wander_db"] = wander
        for column, values in columns.items():
            table.setdefault(column, np.full(count, np.nan))[source.rows] = values
        table.setdefault(OUTLIERS[quantity], np.zeros(count, bool))[source.rows] = is_outlier
        counted = ~is_outlier & found.is_judged[nearest]
        kept.setdefault(NOISES[quantity], []).append(residual[counted if counted.any() else ...])

        entry = entries.setdefault(source.channel, {})
        entry |= {key: survey.rows[key][source.rows[0]] for key in ("recording", "frequency_khz")}
        entry[OFFSETS[quantity]] = wrap(source.offset + line.at(hours[0]), record.period)
        lever = line.is_drifting * line.drift_error * (line.pivot_hours - hours[0])
        entry[error_name(OFFSETS[quantity])] = np.hypot(line.offset_error, lever)
        if source.drift or line.is_drifting:
            entry["drift_deg_per_hour"] = source.drift + line.drift
            entry["drift_error_deg_per_hour"] = line.drift_error
        entry[NOISES[quantity]] = _rms(kept[NOISES[quantity]][-1])
    rms = {name: _rms(np.concatenate(parts)) for name, parts in kept.items()}
    return {"residuals": table, "calibration": as_table(list(entries.values())), "rms": rms}


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def complaint(found: Followed, is_allowed_for: bool) -> str:
    """Why the fit is poor, or nothing. With `is_allowed_for` the model may stray as is usual."""
    steps = found.steps
    residuals = wrap(steps.values - found.modelled, steps.period)
    for number, record in enumerate(steps.records):
        used = np.flatnonzero(found.is_judged & np.isfinite(steps.errors[:, number]))
        if not used.size:
            continue
        residual, errors = residuals[used, number], steps.errors[used, number]
        quantity = record.source.quantity
        name, tolerance = NAMES[quantity][0], MODEL_TOLERANCES[quantity]
        is_miss = abs(residual) > np.maximum(OUTLIER_SCALES * errors, is_allowed_for * tolerance)
        if is_miss.mean() > _TELLING_SHARE:
            return f"the model misses {is_miss.mean():.0%} of the {name}s"
        rms, expected = _rms(residual[~is_miss]), _rms(errors[~is_miss])
        allowed = expected * (1.5 + 1.5 / np.sqrt(used.size))
        allowed = allowed if record.has_stated_errors else np.hypot(tolerance, 1.5 * expected)
        if rms > allowed:
            return too_far(quantity, rms, allowed)
        for first, after in runs(is_miss):
            if after - first >= max(min(_LONGEST_MISS, steps.count(10.0)), steps.count(3.0), 3):
                span = span_text(*steps.time[used[[first, after - 1]]])
                return f"the model misses every {name} {span}"
    return ""


def dark_misses(found: Followed) -> list[str]:
    """A note on each trace that the model often misses at the times which the status leaves out."""
    steps, notes = found.steps, []
    residuals = wrap(steps.values - found.modelled, steps.period)
    for number, quantity in enumerate(steps.quantity):
        residual = residuals[~found.is_judged & np.isfinite(steps.errors[:, number]), number]
        share = np.sum(abs(residual) > MODEL_TOLERANCES[quantity]) / max(residual.size, 1)
        if share > _TELLING_SHARE:
            notes.append(
                f"in twilight and darkness the model misses {share:.0%} of the "
                f"{NAMES[quantity][0]}s, so h′ and β are only rough there"
            )
    return list(dict.fromkeys(notes))


def event_table(found: Followed, reference: np.ndarray) -> Table:
    """A row for each event, with the ionosphere at its peak."""
    (start, peak, end), time = found.events.T, found.steps.time
    return {
        "start_time": time[start],
        "peak_time": time[peak],
        "end_time": time[end],
        "hprime_km": found.ionosphere[peak, 0],
        "hprime_error_km": found.errors[peak, 0],
        "beta_per_km": found.ionosphere[peak, 1],
        "beta_error_per_km": found.errors[peak, 1],
        "hprime_change_km": (found.ionosphere - reference)[peak, 0],
    }
