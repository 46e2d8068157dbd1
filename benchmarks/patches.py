"""Synthetic patches over networks, and the changes that LWPC computes for them."""

import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from lwpc_peer import PHASE_LEAD_DEG, run_input

import jaxsky as sky
from jaxsky.geography.geodesic import Points
from jaxsky.geography.igrf import as_field, field_along
from jaxsky.geography.times import as_utc

TIME = "2020-03-01T12:00Z"
NOISE_DB, NOISE_DEG = 0.1, 1.0
_SEGMENT_KM = 60.0
_KM_PER_DEGREE = 111.2
# The receiver is this many steps along the table that LWPC prints.
_TABLE_STEPS = 10


class Patch(NamedTuple):
    """A Gaussian disturbance of a uniform ionosphere. Its widths are standard deviations."""

    hprime_km: float
    beta_per_km: float
    latitude_deg: float
    longitude_deg: float
    north_km: float
    east_km: float
    hprime_change_km: float
    beta_change_per_km: float

    @property
    def quiet(self) -> "Patch":
        """The same ionosphere with no disturbance."""
        return self._replace(hprime_change_km=0.0, beta_change_per_km=0.0)

    def at(self, latitude_deg: np.ndarray, longitude_deg: np.ndarray) -> np.ndarray:
        """h′ and β, stacked."""
        east_deg = (longitude_deg - self.longitude_deg + 180) % 360 - 180
        east_km = _KM_PER_DEGREE * east_deg * math.cos(math.radians(self.latitude_deg))
        north_km = _KM_PER_DEGREE * (latitude_deg - self.latitude_deg)
        shape = np.exp(-((north_km / self.north_km) ** 2 + (east_km / self.east_km) ** 2) / 2)
        return np.array(
            [
                self.hprime_km + self.hprime_change_km * shape,
                self.beta_per_km + self.beta_change_per_km * shape,
            ]
        )


class Site(NamedTuple):
    """A network in which every receiver hears every transmitter, and where its patches lie."""

    transmitters: tuple[str, ...]
    receivers: tuple[tuple[float, float], ...]
    ground: sky.Ground
    latitudes_deg: tuple[float, float]
    longitudes_deg: tuple[float, float]

    def plan(self) -> sky.Network:
        """The paths, with no measurements."""
        names, places = zip(*itertools.product(self.transmitters, self.receivers), strict=True)
        return sky.Network(names, *np.transpose(places))


# fmt: off
SITES = {
    "Canada": Site(
        ("NLK", "NML"),
        ((60.7, -135.1), (58.8, -94.1), (60.0, -111.9), (61.8, -121.2), (62.5, -114.4),
         (54.6, -113.3), (56.5, -103.0), (53.9, -122.7), (58.4, -130.0), (53.9, -94.7),
         (56.4, -94.7)),
        sky.LAND, (52.0, 58.0), (-122.0, -102.0),
    ),
    "Europe": Site(
        ("DHO38", "GQD", "ICV", "NRK"),
        ((44.8, 20.4), (60.2, 24.9), (38.7, -9.1), (53.1, -7.9), (52.2, 21.0), (43.6, 1.4)),
        sky.LAND, (45.0, 55.0), (-2.0, 15.0),
    ),
    "Pacific": Site(
        ("NPM", "NLK", "JJI"),
        ((51.9, -176.6), (52.7, 174.1), (53.0, 158.7), (57.8, -152.4), (28.2, -177.4),
         (64.5, -165.4), (43.3, 145.6)),
        sky.SEA, (38.0, 50.0), (170.0, 200.0),
    ),
}
# fmt: on


def random_patch(site: Site, is_night: bool, is_large: bool, seed: int) -> Patch:
    """A large one is as deep and wide as a strong flare's, and turns long paths past 180°."""
    draw = np.random.default_rng(seed).uniform
    quiet = (85.0, 0.5) if is_night else (74.0, 0.3)
    place = draw(*site.latitudes_deg), draw(*site.longitudes_deg)
    widths_km = draw(900, 2000, 2) if is_large else (draw(250, 600), draw(300, 900))
    depth_km = draw(10, 15) if is_large else draw(3, 9)
    sharpening = draw(-0.13, 0.03) if is_night else draw(0.0, 0.012) * depth_km
    return Patch(*quiet, *place, *widths_km, -depth_km, sharpening)


def paths_of(network: sky.Network) -> list[sky.Path]:
    """One for each row."""
    receivers = zip(network.receiver_latitude_deg, network.receiver_longitude_deg, strict=True)
    return [sky.Path(*ends) for ends in zip(network.transmitter, receivers, strict=True)]


def starts_and_middles(
    path: sky.Path, segment_km: float = _SEGMENT_KM
) -> tuple[np.ndarray, Points]:
    """Of equal segments that are no longer than this."""
    edges_km = np.linspace(0, path.distance_km, math.ceil(path.distance_km / segment_km) + 1)
    return edges_km[:-1], path.points((edges_km[:-1] + edges_km[1:]) / 2)


class Lwpc(NamedTuple):
    """The `lwpc.bin` that you built, and its data folder."""

    binary: Path
    data: Path

    def run(
        self, path: sky.Path, ground: sky.Ground, patch: Patch, segment_km: float = _SEGMENT_KM
    ) -> tuple[float, float, float]:
        """Amplitude in dB, phase in degrees and CPU time in seconds, with full-wave conversion."""
        start_km, middles = starts_and_middles(path, segment_km)
        field = as_field(field_along(middles, as_utc(TIME)))
        columns = start_km, field.azimuth_deg, field.dip_deg, field.strength_ut / 100
        # Negative indices make LWPC take the values given, and it takes a profile only from a
        # segment whose index differs from the last one's.
        segments = [
            f"{start:.2f} {azimuth:.3f} {dip:.3f} {gauss:.5f}"
            f" -1 {ground.conductivity_s_m:g} {ground.permittivity:g}"
            f" {-index} {beta:.5f} {hprime:.4f}"
            for index, (start, azimuth, dip, gauss, hprime, beta) in enumerate(
                zip(*columns, *patch.at(*middles[:2]), strict=True), 1
            )
        ]
        step_km = path.distance_km / _TABLE_STEPS
        lines = [
            "case-id peer",
            "tx case",
            f"tx-data peer {path.frequency_khz:.4f} 0 0 1 0 0 0",
            f"ionosphere homogeneous exponential {patch.beta_per_km:.5f} {patch.hprime_km:.4f}",
            f"range-max {path.distance_km + 2 * step_km:.0f}",
            "bearings 90",
            "mc-options full-wave 0 true",
            f"lwf-vs-dist {path.distance_km + step_km:.3f} {step_km:.4f}",
            "print-lwf 2",
            *("preseg", *segments, "40000", "start", "quit\n"),
        ]
        table, _, cpu_s = run_input(self.binary, self.data, "\n".join(lines))
        if len(table) <= _TABLE_STEPS:
            raise RuntimeError(f"LWPC stopped at {table[-1, 0]:g} km on {path}")
        _, amplitude_db, phase_deg = table[_TABLE_STEPS]
        return amplitude_db, phase_deg - PHASE_LEAD_DEG, cpu_s

    def fields(self, site: Site, patch: Patch) -> np.ndarray:
        """Amplitudes and phases, with shape (2, paths)."""
        return np.transpose([self.run(p, site.ground, patch)[:2] for p in paths_of(site.plan())])


def measured(site: Site, changes: np.ndarray, seed: int) -> sky.Network:
    """The network with these changes, plus noise, and with its phases wrapped to ±180°."""
    noise = np.random.default_rng(seed).normal(size=changes.shape)
    amplitude_db, phase_deg = changes + noise * [[NOISE_DB], [NOISE_DEG]]
    return site.plan().replace(
        amplitude_change_db=amplitude_db,
        phase_change_deg=(phase_deg + 180) % 360 - 180,
        amplitude_error_db=NOISE_DB,
        phase_error_deg=NOISE_DEG,
    )
