"""Write examples/recording.csv, the simulated recording that the README and a tutorial invert."""

from pathlib import Path

import jax
import numpy as np

import jaxsky as sky

jax.config.update("jax_enable_x64", True)

RECEIVER = 53.1, -7.9
HEADER = f"""\
# Simulated with jaxsky, and not measured. An M3 flare peaks at 14:10 UTC.
# format_version = 1
# transmitter = NAA
# receiver = {RECEIVER[0]}, {RECEIVER[1]}
time,amplitude_db,phase_deg
"""


def main() -> None:
    """The receiver has an unknown gain and phase offset, a drifting clock, noise and an outage."""
    time = np.arange("2024-05-14T11:00", "2024-05-14T18:00", dtype="M8[m]")
    minutes = (time - np.datetime64("2024-05-14T14:10")) / np.timedelta64(1, "m")
    shape = np.where(minutes < 0, np.exp(-((minutes / 5) ** 2)), np.exp(-abs(minutes) / 14))
    flux = sky.XrayFlux(time, 1e-8 + 3e-5 * shape)
    signal = sky.predict("NAA", RECEIVER, time, xray_flux=flux, interpolate=False)
    noise = np.random.default_rng(0).standard_normal((2, time.size))
    amplitude_db = np.asarray(signal.amplitude_db) - 17 + 0.08 * noise[0]
    phase_deg = (np.asarray(signal.phase_deg) + 0.2 * minutes + 0.8 * noise[1]) % 360
    rows = zip(time, amplitude_db, phase_deg, abs(minutes - 150) > 8, strict=True)
    lines = [f"{when}Z,{db:.2f},{deg:.1f}\n" for when, db, deg, is_on in rows if is_on]
    file = Path(__file__).parents[1] / "examples" / "recording.csv"
    file.write_text(HEADER + "".join(lines), encoding="utf-8")
    peak = sky.Path("NAA", RECEIVER).medium("2024-05-14T14:10Z", xray_flux=flux, segments=8)
    means = np.mean([jax.tree.leaves(own.ionosphere) for own in peak.media], axis=0)
    print(f"at the peak h′ is {means[0]:.1f} km, and β {means[1]:.2f} per km")


if __name__ == "__main__":
    main()
