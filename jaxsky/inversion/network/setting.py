"""From the measurements to the problem that each map poses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxsky.inversion.calibration import Calibration
from jaxsky.inversion.network.baselines import Baseline, as_changes, windows_of
from jaxsky.inversion.network.descent import Problem
from jaxsky.inversion.network.forward import Forward
from jaxsky.inversion.network.linear import Correlations
from jaxsky.inversion.network.prior import MapPrior, quiet_errors
from jaxsky.inversion.network.reference import Reference
from jaxsky.inversion.network.rows import UNITS, Quiet, Rows
from jaxsky.inversion.network.steps import Steps, in_steps, middle
from jaxsky.inversion.network.traces import Trace, hours

OWNERS = {
    "transmitter": ("transmitter",),
    "receiver": ("receiver",),
    "both": ("transmitter", "receiver"),
}
# The prior standard deviation of an unknown offset, in nepers or radians. It is as good as flat.
_FREE_OFFSET = 30.0


class Setting(NamedTuple):
    """What all the maps of one call share."""

    forward: Forward
    correlations: Correlations
    reference: Reference
    prior: MapPrior
    calibration: Calibration
    traces: list[Trace]

    @property
    def is_unknown(self) -> list[bool]:
        """Whether the gain, and whether the phase offset, is left to be found."""
        return [self.calibration.gain_db is None, self.calibration.phase_offset_deg is None]

    def reference_at(self, time: np.ndarray | None) -> np.ndarray:
        """In the cells."""
        return self.reference.at(np.array(self.forward.cells.points[:2]), time)

    def quiet_at(self, time: np.ndarray | None, near: Quiet | None = None) -> Quiet:
        """The reference and its field, which `near` may already tell well enough."""
        reference = self.reference_at(time)
        return Quiet(reference, self.forward.tangent(reference, near and near.tangent))

    def problem(
        self,
        values: np.ndarray,
        errors: np.ndarray,
        time: np.ndarray | None,
        *,
        quiet: Quiet | None,
        offsets: np.ndarray,
        on_step: Callable[[], object],
    ) -> Problem:
        """For one step's values, in dB and degrees with shape (2, links)."""
        quantity, route = np.nonzero(~np.isnan(values))
        rows = Rows(
            route=route,
            is_phase=quantity == 1,
            observed=values[quantity, route] / UNITS[quantity],
            noise=errors[quantity, route] / UNITS[quantity],
            period=np.radians([trace.period_deg for trace in self.traces])[route],
            offsets=offsets[quantity, route],
            quiet=quiet,
        )
        return Problem(
            self.forward,
            self.correlations,
            rows,
            self.reference_at(time),
            self.prior,
            quiet_errors(self.prior, self.reference.is_modelled),
            self.calibration.robust,
            on_step,
        )

    def offsets(self, shared_by: str) -> np.ndarray:
        """`Rows.offsets` for every quantity and link, with shape (2, links, offsets)."""
        links = [trace.link for trace in self.traces]
        owners: dict[str, list[Any]] = {
            "transmitter": [(link.path.transmitter, link.frequency_khz) for link in links],
            "receiver": [(link.path.receiver, link.magnetic) for link in links],
        }
        members = [
            [own == owner for own in owners[kind]]
            for kind in OWNERS[shared_by]
            for owner in dict.fromkeys(owners[kind])
        ]
        columns = np.kron(np.eye(2)[:, self.is_unknown], np.transpose(members))
        return _FREE_OFFSET * columns.reshape(2, len(links), columns.shape[1])

    def power_db(self, shared_by: str) -> np.ndarray:
        """Each link's power above 1 kW. One that is not known is left to an offset."""
        power_kw = np.array([trace.power_kw for trace in self.traces])
        is_fitted = self.calibration.gain_db is None and shared_by != "receiver"
        for trace in self.traces:
            if np.isnan(trace.power_kw) and not is_fitted and not np.isnan(trace.values[0]).all():
                raise ValueError(
                    f"power_kw is needed for {trace.link.path.transmitter}, unless the "
                    "transmitters' offsets are fitted"
                )
        return 10 * np.log10(np.nan_to_num(power_kw, nan=1.0))


class Calibrated(NamedTuple):
    """Recordings as changes from the quiet field at `quiet_time`."""

    steps: Steps
    quiet_time: np.ndarray
    windows: np.ndarray
    baselines: list[list[Baseline]]


def against_quiet(setting: Setting, quiet: Any, step_s: float | None) -> Calibrated:
    """Take each trace's baseline off, and add its error to the trace's."""
    windows = windows_of(quiet, setting.traces)
    centre = middle(windows)

    def logs_at(time: np.ndarray) -> np.ndarray:
        if not setting.reference.is_modelled:
            return np.zeros(len(setting.traces), complex)
        return setting.forward.logs(setting.reference_at(time))

    fits_drift = setting.calibration.drift_deg_per_hour is None
    changes, baselines = as_changes(setting.traces, windows, logs_at, fits_drift=fits_drift)
    if all(np.isnan(trace.values).all() for trace in changes):
        raise ValueError("no recording has values that vary and that reach into the quiet times")
    steps = in_steps(changes, step_s)
    assert steps.time is not None
    errors = [[own.error_at(hours(steps.time, centre)) for own in pair] for pair in baselines]
    steps = steps._replace(errors=np.hypot(steps.errors, np.transpose(errors)))
    return Calibrated(steps, centre, windows, baselines)
