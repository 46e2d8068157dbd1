"""What the six components, raised antennas and a table of modes cost, beside LWPC's run.

python benchmarks/whole_field.py path/to/lwpc.bin path/to/LWPCv21/data
"""

import functools
import os
import sys
from pathlib import Path

import numpy as np
from lwpc_peer import peer_options, run_lwpc
from timing import machine, time_once

import jaxsky as sky

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import oracles

ROUNDS = 21
DISTANCE_KM = np.linspace(10, 4000, 400)
ALOFT = {"antenna": sky.Dipole(9.0, 60.0, 45.0), "receiver_height_km": 8.0}


def components(name: str, medium: sky.Medium | sky.SegmentedMedium, **where: object) -> None:
    """Each call's warm time, over that of the vertical field between antennas on the ground."""
    works = {
        "vertical": functools.partial(sky.propagate, medium, **where),
        "six": functools.partial(sky.vector_field, medium, **where),
        "vertical aloft": functools.partial(sky.propagate, medium, **where, **ALOFT),
        "six aloft": functools.partial(sky.vector_field, medium, **where, **ALOFT),
    }

    def in_turn() -> list[float]:
        # Reading one field does not compute the hops, as waiting for the whole result would.
        return [time_once(lambda own=own: own().magnetic_a_m).wall_s for own in works.values()]

    first_s, warm_s = in_turn(), np.median([in_turn() for _ in range(ROUNDS)], axis=0)
    print(name)
    for label, first, warm in zip(works, first_s, warm_s, strict=True):
        print(
            f"  {label:15}first {first:4.1f} s, warm {1e3 * warm:5.1f} ms, ×{warm / warm_s[0]:.2f}"
        )


def mode_table(binary: Path, data: Path, case: dict) -> None:
    """One of the stored cases. LWPC's run includes starting its process and summing the modes."""
    medium, frequency_khz = oracles.lwpc_medium(case), case["frequency_khz"]
    work = functools.partial(sky.modes, medium, frequency_khz=frequency_khz)
    first_s = time_once(work).wall_s
    rounds = [
        (time_once(work).wall_s, run_lwpc(binary, data, medium, frequency_khz=frequency_khz).wall_s)
        for _ in range(ROUNDS)
    ]
    ours, theirs = 1e3 * np.median(rounds, axis=0)
    print(
        f"{frequency_khz:4g} kHz, h′ {medium.ionosphere.hprime_km:g} km, {work().count:2} modes: "
        f"first {first_s:4.1f} s, warm {ours:.1f} ms, LWPC {theirs:.1f} ms, ×{ours / theirs:.2f}"
    )


def main() -> None:
    """Print the times. A first call compiles only what the calls before it have not."""
    options = peer_options(main.__doc__)
    os.environ["JAXSKY_CACHE"] = "off"
    print(machine())
    for case in oracles.LWPC_MODES:
        mode_table(options.binary, options.data, case)
    for frequency_khz in (24.0, 60.0):
        where = {"frequency_khz": frequency_khz, "distance_km": DISTANCE_KM}
        components(f"400 distances by day at {frequency_khz:g} kHz", oracles.DAY, **where)
    path = sky.Path("NAA", (53.1, -7.9))
    medium = path.medium("2024-05-14T12:00Z")
    components("NAA to Ireland", medium, frequency_khz=24.0, distance_km=path.distance_km)


if __name__ == "__main__":
    main()
