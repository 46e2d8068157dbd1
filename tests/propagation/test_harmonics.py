"""The lowest frequencies, against the exact sum of spherical harmonics."""

import mpmath
import numpy as np
import pytest
from harmonics import GUIDES, compared, log_slopes
from oracles import FIELD, decibels

import jaxsky as sky

pytestmark = pytest.mark.optimised


def test_the_recurrence_gives_hankels_functions():
    x, order = 40 - 25j, 30

    def riccati(z):
        return mpmath.sqrt(z) * mpmath.hankel2(order + 0.5, z)

    expected = complex(mpmath.diff(riccati, x) / riccati(x))
    assert log_slopes(order + 1, x, 1 / x + 1j)[-1] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("frequency_khz", [3, 4, 6, 10])
@pytest.mark.parametrize("guide", GUIDES)
def test_an_isotropic_boundary(guide, frequency_khz):
    ratio, exact_db = compared(guide, frequency_khz)
    amplitude_db, phase_deg = abs(decibels(ratio)), abs(np.angle(ratio, deg=True))
    assert np.median(amplitude_db) < 0.3 and np.median(phase_deg) < 2
    assert phase_deg[exact_db > 30].max() < 7
    assert amplitude_db[exact_db > 30].max() < (
        1.1 if guide == "day" and frequency_khz < 5 else 0.45
    )
    # By day the lowest frequencies lose 100 dB, and a slight error in the rate adds up.
    assert amplitude_db.max() < 1.3 and phase_deg.max() < 20


def test_a_field_that_the_ground_waves_error_would_swamp_warns():
    lossy = sky.Medium(sky.SharpBoundary(70, 300, 1e7), sky.LAND, FIELD.replace(strength_ut=0))
    with pytest.warns(UserWarning, match="below the ground wave by so much"):
        sky.propagate(lossy, frequency_khz=3, distance_km=np.geomspace(300, 1000, 60))
