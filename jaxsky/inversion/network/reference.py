"""The quiet ionosphere that a map departs from."""

from typing import Any, NamedTuple

import numpy as np

from jaxsky.geography.ionospheres import ionosphere_model
from jaxsky.inversion.network.forward import LIMITS
from jaxsky.physics.profiles import Profile, WaitProfile
from jaxsky.runtime.checks import Range


class Reference(NamedTuple):
    """A profile that is the same everywhere, or a function of latitude, longitude and time."""

    ionosphere: Any

    @classmethod
    def of(cls, ionosphere: Any, frequency_khz: float) -> "Reference":
        """From whatever `Path.medium` accepts."""
        return cls(ionosphere_model(ionosphere, frequency_khz=frequency_khz))

    @property
    def is_modelled(self) -> bool:
        """Whether it follows the place and the time."""
        return not isinstance(self.ionosphere, Profile)

    def at(self, places: np.ndarray, time: Any) -> np.ndarray:
        """h′ above β, for latitudes above longitudes. Both have shape (2, places)."""
        profile, (latitude_deg, longitude_deg) = self.ionosphere, places
        if self.is_modelled:
            if time is None:
                raise ValueError(
                    "time is needed for the quiet ionosphere, since the rows have none"
                )
            profile = profile(latitude_deg, longitude_deg, np.asarray(time))
        if not isinstance(profile, WaitProfile) or profile.species():
            raise ValueError(
                "a map's quiet ionosphere must have Wait's h′ and β and no ions, as a WaitProfile "
                f"and the solar model do, got {profile!r:.60}"
            )
        values = {"hprime_km": profile.hprime_km, "beta_per_km": profile.beta_per_km}
        if not self.is_modelled and any(map(np.ndim, values.values())):
            raise ValueError("a map's quiet WaitProfile must have one h′ and one β, not a batch")
        for (name, own), limits in zip(values.items(), LIMITS, strict=True):
            Range(*limits).check(f"the quiet {name} of a map", own)
        return np.array([np.broadcast_to(own, latitude_deg.shape) for own in values.values()])
