"""Coverage, in the azimuthal equidistant projection about the transmitter."""

from typing import Any

import numpy as np

from jaxsky.geography.coasts import is_land
from jaxsky.geography.coverage import Coverage
from jaxsky.geography.grids import east_of
from jaxsky.geography.places import Place
from jaxsky.geography.sun import solar_zenith_deg
from jaxsky.physics.ground import Earth
from jaxsky.plots.style import AMPLITUDE_LABEL, legend_above, panels, set_title
from jaxsky.runtime.checks import Values

_RADIUS_KM = Earth().radius_km
_FARTHEST_KM = 19_300.0
_PIXELS = 700
_MOST_LINES = 9
_STEPS_DEG = 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30


def unproject(
    centre: Place, east_km: np.ndarray, north_km: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude on a sphere, which is within a pixel of the ellipsoid."""
    angle, bearing = np.hypot(east_km, north_km) / _RADIUS_KM, np.arctan2(east_km, north_km)
    latitude = np.radians(centre.latitude_deg)
    northward = np.sin(angle) * np.cos(bearing)
    polar = np.sin(latitude) * np.cos(angle) + np.cos(latitude) * northward
    meridian = np.cos(latitude) * np.cos(angle) - np.sin(latitude) * northward
    longitude_deg = centre.longitude_deg + np.degrees(
        np.arctan2(np.sin(angle) * np.sin(bearing), meridian)
    )
    return np.degrees(np.arcsin(np.clip(polar, -1, 1))), (longitude_deg + 180) % 360 - 180


def _project(
    centre: Place, latitude_deg: Values, longitude_deg: Values
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `unproject`, with NaN near the antipode, where lines would leap the map."""
    latitude, middle = np.radians(latitude_deg), np.radians(centre.latitude_deg)
    turn = np.radians(np.subtract(longitude_deg, centre.longitude_deg))
    east = np.cos(latitude) * np.sin(turn)
    north = np.cos(middle) * np.sin(latitude) - np.sin(middle) * np.cos(latitude) * np.cos(turn)
    up = np.sin(middle) * np.sin(latitude) + np.cos(middle) * np.cos(latitude) * np.cos(turn)
    distance_km = _RADIUS_KM * np.arctan2(np.hypot(east, north), up)
    distance_km = np.where(distance_km < _FARTHEST_KM, distance_km, np.nan)
    bearing = np.arctan2(east, north)
    return distance_km * np.sin(bearing), distance_km * np.cos(bearing)


def draw_graticule(panel: Any, centre: Place, half_width_km: float) -> None:
    """Labelled parallels and meridians, on a square map about this place."""
    from matplotlib import patheffects

    axis_km = np.linspace(-1, 1, 61) * min(half_width_km, _FARTHEST_KM)
    latitude_deg, longitude_deg = unproject(centre, *np.meshgrid(axis_km, axis_km))
    longitude_deg = east_of(centre.longitude_deg - 180, longitude_deg)
    (parallels, north_deg), (meridians, east_deg) = map(_lines_deg, (latitude_deg, longitude_deg))
    style = {"color": "0.35", "linewidth": 0.5, "linestyle": ":", "scalex": False, "scaley": False}
    for parallel in parallels:
        panel.plot(*_project(centre, parallel, east_deg), **style)
    for meridian in meridians:
        panel.plot(*_project(centre, north_deg, meridian), **style)

    # The labels run along a parallel on the equator's side, and along the central meridian.
    reach_deg = min(0.7 * np.degrees(half_width_km / _RADIUS_KM), 50)
    row_deg = centre.latitude_deg - np.copysign(reach_deg, centre.latitude_deg)
    if parallels.size > 1:
        step_deg = parallels[1] - parallels[0]
        row_deg = step_deg * (np.floor(row_deg / step_deg) + 0.5)
    column_deg = (
        meridians[abs(meridians - centre.longitude_deg).argmin()] + np.diff(meridians)[0] / 2
    )
    labels = [(parallel, column_deg, _degrees(parallel, "NS")) for parallel in parallels]
    labels += [(row_deg, each, _degrees(east_of(-180, each), "EW")) for each in meridians]
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for *place_deg, text in labels:
        spot_km = _project(centre, *place_deg)
        # The centre is kept clear for the transmitter's mark.
        if abs(place_deg[0]) < 90 and 0.06 < np.abs(spot_km).max() / half_width_km < 0.94:
            panel.text(*spot_km, text, size="x-small", ha="center", va="center", path_effects=halo)


def _lines_deg(angles_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Round angles within the range of these, and fine steps through that range."""
    low, high = angles_deg.min(), angles_deg.max()
    step = next((step for step in _STEPS_DEG if (high - low) / step <= _MOST_LINES), _STEPS_DEG[-1])
    if high - low > 360 - step:
        return np.arange(-180, 180, step), np.linspace(-180, 180, 721)
    lines = step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
    return lines, np.linspace(lines[0], lines[-1], 721)


def _degrees(angle_deg: Values, hemispheres: str) -> str:
    size = round(abs(float(angle_deg)), 6)
    return f"{size:g}°{hemispheres[bool(angle_deg < 0)] if size % 180 else ''}"


def _draw_night(panel: Any, axis_km: np.ndarray, zenith_deg: np.ndarray) -> None:
    """A line with ticks on its dark side, since any shade would change the field's colours."""
    from matplotlib import patheffects

    if zenith_deg.min() < 90 < zenith_deg.max():
        ticks = [patheffects.withTickedStroke(angle=90, spacing=7, length=0.8)]
        line = panel.contour(axis_km, axis_km, zenith_deg, [90], colors="red", linewidths=1.2)
        line.set(path_effects=ticks)
        label = "terminator, with ticks on the night side"
        panel.plot([], [], color="red", linewidth=1.2, path_effects=ticks, label=label)
    else:
        panel.plot([], [], " ", label=f"{'night' if zenith_deg.min() >= 90 else 'day'} everywhere")


def draw_coverage(coverage: Coverage, title: str | None = None) -> Any:
    figure, (panel,) = panels(size=(8.6, 7.6))
    figure.set_layout_engine("compressed")
    bearing = np.radians(np.append(coverage.bearing_deg, 360))[:, None]
    amplitude_db = np.vstack([coverage.amplitude_db, coverage.amplitude_db[:1]])
    low, high = np.nanpercentile(amplitude_db, [1, 97])
    east_km, north_km = (
        coverage.distance_km * np.sin(bearing),
        coverage.distance_km * np.cos(bearing),
    )
    mesh = panel.pcolormesh(
        east_km, north_km, amplitude_db, shading="gouraud", vmin=low, vmax=high, rasterized=True
    )
    figure.colorbar(mesh, label=AMPLITUDE_LABEL, extend="both", shrink=0.85)

    range_km = coverage.distance_km[-1]
    axis_km = np.linspace(-range_km, range_km, _PIXELS)
    place = unproject(coverage.transmitter, *np.meshgrid(axis_km, axis_km))
    # Past the antipode, the corners of a wide map would show the earth a second time.
    beyond = np.hypot(*np.meshgrid(axis_km, axis_km)) > _FARTHEST_KM
    land: np.ma.MaskedArray = np.ma.array(is_land(*place), float, mask=beyond)
    if land.min() < land.max():
        panel.contour(axis_km, axis_km, land, [0.5], colors="black", linewidths=0.5)
    panel.set(aspect="equal", xlim=axis_km[[0, -1]], ylim=axis_km[[0, -1]])
    panel.set(xlabel="East (km)", ylabel="North (km)")
    panel.grid(False)
    draw_graticule(panel, coverage.transmitter, range_km)
    panel.plot(0, 0, "^", color="red", markeredgecolor="black", label="transmitter")
    _draw_night(panel, axis_km, np.ma.array(solar_zenith_deg(*place, coverage.time), mask=beyond))
    legend_above(panel)
    inputs = coverage.inputs()
    set_title(
        figure,
        title or "{transmitter}, {frequency_khz:g} kHz, {power_kw:g} kW, {time}".format(**inputs),
    )
    return figure
