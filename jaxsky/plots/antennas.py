"""The components of a field against distance, against height, or over both."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsky.plots.style import AMPLITUDE_LABEL, panels, set_title
from jaxsky.propagation.vector_field import COMPONENT_NAMES, VectorField

_LABELS = dict(
    zip(
        COMPONENT_NAMES,
        [f"${field}_{axis}$" for field in ("E", "Z_0H") for axis in "xyz"],
        strict=True,
    )
)
_DISTANCE_LABEL, _HEIGHT_LABEL = "Distance (km)", "Height (km)"
# How far below the strongest field the colours and the curves reach.
_PICTURE_RANGE_DB, _CURVE_RANGE_DB = 50, 100


def _title(result: Any) -> str:
    inputs = {
        "{:.6g} kHz": result.frequency_khz,
        "{:.6g} km away": result.distance_km,
        "receiver at {:.6g} km": result.receiver_height_km,
    }
    return ", ".join(text.format(np.ravel(x)[0]) for text, x in inputs.items() if np.size(x) == 1)


def _coordinates(result: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The distance and the height of each point, without the axes of length 1."""
    distance_km, height_km = (
        np.squeeze(np.broadcast_to(values, shape))
        for values in (result.distance_km, result.receiver_height_km)
    )
    varying = int(np.ptp(distance_km) > 0) + int(np.ptp(height_km) > 0)
    if distance_km.ndim > varying or np.size(result.frequency_khz) > 1:
        raise ValueError(
            "plot needs one medium and frequency, at points along distance, height or both, got "
            f"shape {shape}"
        )
    return distance_km, height_km


def _pictures(distance_km: np.ndarray, height_km: np.ndarray, levels: dict[str, np.ndarray]) -> Any:
    figure, axes = panels(len(levels), sharex=True, size=(9.5, 1.2 + 2.2 * len(levels)))
    top_db = max(np.nanpercentile(values, 98) for values in levels.values())
    for panel, (label, values) in zip(axes, levels.items(), strict=True):
        mesh = panel.pcolormesh(
            distance_km,
            height_km,
            np.maximum(values, top_db - 2 * _PICTURE_RANGE_DB),
            shading="gouraud",
            vmin=top_db - _PICTURE_RANGE_DB,
            vmax=top_db,
            rasterized=True,
        )
        panel.grid(False)
        panel.set(ylabel=_HEIGHT_LABEL, title=label)
    axes[-1].set_xlabel(_DISTANCE_LABEL)
    figure.colorbar(mesh, ax=axes, label=AMPLITUDE_LABEL, extend="both")
    return figure


def _curves(distance_km: np.ndarray, height_km: np.ndarray, levels: dict[str, np.ndarray]) -> Any:
    figure, (panel,) = panels(size=(8, 5))
    every = np.array(list(levels.values()))
    top_db = np.nanmax(every) + 5
    limits = max(np.nanmin(every) - 5, top_db - _CURVE_RANGE_DB), top_db
    if not distance_km.ndim:
        panel.bar(list(levels), np.maximum(every - limits[0], 0), bottom=limits[0])
        panel.set_ylabel(AMPLITUDE_LABEL)
        return figure
    upright = np.ptp(distance_km) == 0
    for label, values in levels.items():
        points = (values, height_km) if upright else (distance_km, values)
        panel.plot(*points, "--" if "H" in label else "-", linewidth=1.2, label=label)
    if upright:
        panel.set(xlabel=AMPLITUDE_LABEL, xlim=limits, ylabel=_HEIGHT_LABEL)
    else:
        panel.set(xlabel=_DISTANCE_LABEL, ylabel=AMPLITUDE_LABEL, ylim=limits)
    panel.legend(ncols=2, fontsize="small")
    return figure


def _draw(result: Any, levels: dict[str, Any], title: str | None) -> Any:
    distance_km, height_km = _coordinates(result, np.shape(next(iter(levels.values()))))
    squeezed = {_LABELS[name]: np.squeeze(np.asarray(values)) for name, values in levels.items()}
    figure = (_pictures if distance_km.ndim == 2 else _curves)(distance_km, height_km, squeezed)
    set_title(figure, title or _title(result))
    return figure


def draw_vector_field(
    field: VectorField, title: str | None = None, components: str | Sequence[str] | None = None
) -> Any:
    """`components` are any of e_x to h_z. By default curves show all six, and pictures E alone."""
    levels = np.concatenate([field.electric_amplitude_db, field.magnetic_amplitude_db], axis=-1)
    if components is None:
        is_picture = sum(size > 1 for size in levels.shape[:-1]) > 1
        components = ("e_z", "e_y", "e_x") if is_picture else COMPONENT_NAMES
    names = [components] if isinstance(components, str) else list(components)
    if not names or not set(names) <= set(COMPONENT_NAMES):
        raise ValueError(
            f"components must be among {', '.join(COMPONENT_NAMES)}, got {components!r:.60}"
        )
    return _draw(field, {name: levels[..., COMPONENT_NAMES.index(name)] for name in names}, title)


def draw_signal_aloft(signal: Any, title: str | None = None) -> Any:
    """A signal's vertical field, where the receiver's height varies."""
    return _draw(signal, {"e_z": signal.amplitude_db}, title)
