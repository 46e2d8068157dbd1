"""A dipole over a sphere, under an isotropic shell or none, by summing spherical harmonics.

It shares nothing with the solver: the degrees are whole numbers, the radial functions come from
their recurrences, and the fields from Debye's potentials. Lengths are in units of 1/k.
"""

import numpy as np
from oracles import wavenumber
from scipy import constants
from scipy.special import erfc, legendre_p_all


def riccati_bessel(radii, count):
    """The outgoing and the regular function over their values at radii[1], with their slopes."""
    outgoing, regular = np.empty((2, count + 1, radii.size), complex)
    outgoing[0], regular[-1] = 1j, radii / (2 * count + 1)
    for n in range(1, count + 1):
        outgoing[n] = (2 * n - 1) / radii - 1 / outgoing[n - 1]
        regular[-1 - n] = 1 / ((2 * (count - n) + 1) / radii - regular[-n])
    degree = np.arange(count + 1)[:, None]
    for ratios, lowest in ((outgoing, np.exp(-1j * radii)), (regular, np.cos(radii))):
        logs = np.cumsum(np.log(ratios / ratios[:, 1:2]), axis=0)
        # Beyond the cap a wave is lost in rounding, whichever way it fades.
        values = np.exp(logs.real.clip(-100, 100) + 1j * logs.imag) * lowest / lowest[1]
        yield np.stack([values, values * (1 / ratios - degree / radii)])[:, 1:]


def sphere_fields(
    frequency_khz, distance_km, antenna, receiver_height_km, ground, boundary=None, radius_km=6371.0
):
    """E and Z₀H as (distance, component), relative to the far field over a perfect plane."""
    k, omega = wavenumber(frequency_khz), 2e3 * np.pi * frequency_khz
    angle = np.asarray(distance_km) / radius_km
    heights = [0, antenna.height_km, receiver_height_km, boundary.height_km if boundary else 0]
    radii = k * (radius_km + np.array(heights, float))
    # The sum is tapered off so slowly that only angles below the smallest can tell.
    width = max(9 / angle.min(), 0.05 * radii[0])
    count = int(1.3 * radii[0] + 10 * width)
    n = np.arange(1, count + 1)
    weights = -0.5j * (2 * n + 1) / (n * (n + 1)) * erfc((n - count) / width + 5) / 2
    outgoing, regular = riccati_bessel(radii, count)

    def meeting(level, n2, polarisation, sign):
        """The solution, and its slope, that passes into a medium of index n at this level."""
        load = np.sqrt(n2 - n * (n + 1) / radii[level] ** 2) / (n2 if polarisation == "e" else 1)
        first, second = (
            f[1, :, level] + sign * 1j * load * f[0, :, level] for f in (regular, outgoing)
        )
        return first[:, None] * outgoing - second[:, None] * regular

    def green(polarisation):
        """g and its derivatives, as (receiver's order, source's order, degree)."""
        n2 = ground.permittivity - 1j * ground.conductivity_s_m / (omega * constants.epsilon_0)
        lower, upper = meeting(0, n2, polarisation, -1), outgoing
        if boundary:
            x = 1e6 * boundary.density_cm3 * constants.e**2 / (constants.epsilon_0 * constants.m_e)
            n2 = 1 - x / omega**2 / (1 - 1j * boundary.collision_per_s / omega)
            upper = meeting(3, n2, polarisation, 1)
        jump = 1j * (upper[1, :, 1] * lower[0, :, 1] - upper[0, :, 1] * lower[1, :, 1])
        here, there = (upper, lower) if radii[2] > radii[1] else (lower, upper)
        return here[:, None, :, 2] * there[None, :, :, 1] * weights / jump

    legendre, slope = legendre_p_all(count, np.cos(angle), diff_n=1)[:, 1:]
    sin, squared = np.sin(angle), (n * (n + 1))[:, None]
    # Each holds a function of angle, its slope in θ, and its slope in φ over sin θ.
    zonal = np.stack([legendre, -sin * slope, 0 * slope])
    turning = squared * legendre - np.cos(angle) * slope

    def sectoral(along, across):
        return np.stack([sin * slope * along, turning * along, slope * across])

    def curls(potential):
        """curl(r̂u) and curl curl(r̂u), from u as (radial order, angular slope, degree, distance)."""
        (_, by_theta, by_phi), (_, *tangential) = potential.sum(axis=2) / radii[2]
        radial = (squared * potential[0, 0]).sum(axis=0) / radii[2] ** 2
        return np.stack([by_phi, -by_theta, 0 * radial]), np.stack([*tangential, radial])

    (x, y, z), source = np.asarray(antenna.direction), radii[1]
    e, m = (green(polarisation)[:, :, None, :, None] for polarisation in "em")
    e_once, e_twice = curls(
        e[:, 0] * squared * zonal * z / source**2 + e[:, 1] * sectoral(x, y) / source
    )
    m_once, m_twice = curls(m[:, 0] * sectoral(-y, x) / source)
    phase = k * np.asarray(distance_km)
    fields = np.concatenate([e_twice + m_once, 1j * (e_once + m_twice)])
    return (fields * phase * np.exp(1j * phase)).T
