"""The hop integrals beside stock LWPC, for 400 distances out to 4000 km.

LWPC is not part of this project. Give the binary that you built, and its data folder:

    python benchmarks/waves.py path/to/lwpc.bin path/to/LWPCv21/data
"""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import numpy as np
from lwpc_peer import peer_options, run_lwpc
from timing import machine, peak_memory_gb, time_once

import jaxsky as sky

PROFILES = 256
ROUNDS = 5
DISTANCE_KM = np.linspace(10, 4000, 400)
FIELD = sky.GeomagneticField(50.0, 60.0, 90.0)


def medium(hprime_km: float, beta_per_km: float, conductivity_s_m: float = 4.0) -> sky.Medium:
    """A Wait profile over sea, or over another ground."""
    return sky.Medium(
        sky.WaitProfile(hprime_km, beta_per_km), sky.Ground(conductivity_s_m, 81), FIELD
    )


def field(medium: sky.Medium, frequency_khz: float, method: sky.WaveHop | None = None) -> jax.Array:
    """The complex field at every distance."""
    return sky.propagate(
        medium, frequency_khz=frequency_khz, distance_km=DISTANCE_KM, method=method
    ).field_v_m


def workload(name: str, frequency_khz: float) -> tuple[Callable[[], object], np.ndarray]:
    """A call to time, and the h′ and β of its paths, which run from flare to night."""
    random = np.random.default_rng(0)
    profiles = random.uniform(68, 86, PROFILES), random.uniform(0.3, 0.6, PROFILES)
    grounds, frequencies = 10 ** random.uniform(-3, 0.6, PROFILES), random.uniform(16, 24, PROFILES)
    if name == "single":
        return lambda: field(medium(74, 0.3), frequency_khz), np.array([[74, 0.3]])
    bounded = sky.WaveHop(max_frequency_khz=frequency_khz)
    batch = jax.jit(jax.vmap(lambda *values: field(medium(*values), frequency_khz)))
    tuned = jax.jit(jax.vmap(lambda f, *values: field(medium(*values), f, bounded)))
    work = {
        "batch": lambda: field(medium(*(values[:, None] for values in profiles)), frequency_khz),
        "batch under jit": lambda: batch(*profiles),
        "own ground and frequency": lambda: tuned(frequencies, *profiles, grounds),
    }
    return work[name], np.transpose(profiles)


def against_lwpc(binary: Path, data: Path, frequency_khz: float, name: str) -> None:
    """One row. LWPC runs up to 16 of the paths in each round, with its default search."""
    work, profiles = workload(name, frequency_khz)
    first_s = time_once(work).wall_s
    rounds = []
    # In turn, so that a change in the machine's speed affects both alike.
    for paths in np.resize(profiles, (ROUNDS, min(len(profiles), 16), 2)):
        runs = [
            run_lwpc(binary, data, medium(*pair), frequency_khz=frequency_khz) for pair in paths
        ]
        theirs = np.mean([(run.wall_s, run.cpu_s) for run in runs], axis=0)
        ours = np.array(time_once(work)) / len(profiles)
        rounds.append([1e3 * theirs[0], *(1e3 * ours), *(theirs / ours)])
    figures = "".join(f"{value:9.2f}" for value in np.median(rounds, axis=0))
    print(f"{frequency_khz:4g} kHz, {name:25}{first_s:8.1f}{figures}{peak_memory_gb():9.2f}")


def gradient_cost() -> None:
    """A misfit's gradient with respect to 100 densities, over the misfit alone."""
    height_km = np.linspace(45, 95, 100)
    density_cm3, collision_per_s = sky.WaitProfile(74, 0.3).at(height_km)

    def misfit(density_cm3: jax.Array) -> jax.Array:
        profile = sky.TabulatedProfile(height_km, density_cm3, collision_per_s)
        signal = sky.propagate(
            sky.Medium(profile, sky.SEA, FIELD), frequency_khz=24, distance_km=DISTANCE_KM
        )
        return (signal.amplitude_db**2).sum()

    forward, gradient = jax.jit(misfit), jax.jit(jax.grad(misfit))
    first_s, peak_gb = time_once(lambda: gradient(density_cm3)).wall_s, peak_memory_gb()
    pairs = [
        [time_once(lambda f=f: f(density_cm3)).wall_s for f in (forward, gradient)]
        for _ in range(41)
    ]
    forward_s, gradient_s = np.median(pairs, axis=0)
    print(f"100-row table: forward {1e3 * forward_s:.1f} ms, gradient {1e3 * gradient_s:.1f} ms")
    print(
        f"  ratio {gradient_s / forward_s:.1f}, first call {first_s:.0f} s, peak {peak_gb:.2f} GB"
    )


def main() -> None:
    """Print the cost of a path, and how many times faster than LWPC that is."""
    options = peer_options(main.__doc__)
    os.environ["JAXSKY_CACHE"] = "off"
    headings = "first s", "LWPC ms", "wall ms", "CPU ms", "× wall", "× CPU", "peak GB"
    print(f"{machine()}\n{'':34}{''.join(f'{heading:>9}' for heading in headings)}", flush=True)
    rows = [(khz, name) for khz in (24.0, 60.0, 100.0) for name in ("single", "batch")]
    rows += [(24.0, name) for name in ("batch under jit", "own ground and frequency")]
    # A process for each, so that every first call and peak of memory is its own.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for row in rows:
            pool.submit(against_lwpc, options.binary, options.data, *row).result()
        pool.submit(gradient_cost).result()


if __name__ == "__main__":
    main()
