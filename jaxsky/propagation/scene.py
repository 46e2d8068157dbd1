"""One medium at one frequency, with each of its roofs turned into a reflector."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsky.physics.ground import Earth
from jaxsky.physics.medium import GeomagneticField
from jaxsky.physics.terminals import Terminals
from jaxsky.propagation.track import Track
from jaxsky.reflectors import staged
from jaxsky.reflectors.reflector import Reflector, Setting, sharp_reflector
from jaxsky.reflectors.resolution import Resolution
from jaxsky.reflectors.sampling import sampled_reflector
from jaxsky.runtime.blocks import joined, pick
from jaxsky.runtime.checks import Values


class Inputs(NamedTuple):
    """All that the field at a distance depends on. No `terminals` means the usual ones."""

    track: Track
    frequency_khz: Values
    earth: Earth
    terminals: Terminals | None = None


class Scene(NamedTuple):
    """The inputs of one medium, and a reflector for each roof along the first axis."""

    track: Track
    frequency_khz: Values
    earth: Earth
    terminals: Terminals | None
    reflectors: Reflector

    @classmethod
    def of(cls, inputs: Inputs, reflectors: Reflector) -> "Scene":
        """These inputs under these reflectors."""
        return cls(inputs.track, inputs.frequency_khz, inputs.earth, inputs.terminals, reflectors)


def _in_order(track: Track) -> np.ndarray:
    return np.argsort(np.concatenate(track.members))


def traced_reflectors(inputs: Inputs, resolution: Resolution) -> Reflector:
    """The reflectors of one medium, within a program."""
    track, frequency_khz, earth, _ = inputs
    setting = Setting.of(frequency_khz, earth.radius_km, resolution)

    def build(profile: Any, geomagnetic: GeomagneticField) -> Reflector:
        if track.is_sharp:
            return sharp_reflector(profile, geomagnetic, setting)
        return sampled_reflector(profile, geomagnetic, setting, resolution)

    if track.roofs == 1:
        return pick(build(*pick((track.ionospheres[0], track.geomagnetic), 0)), None)
    if len(track.members) == 1:
        return jax.vmap(build)(track.ionospheres[0], track.geomagnetic)
    stacks = [
        jax.vmap(build)(profiles, pick(track.geomagnetic, np.array(members)))
        for profiles, members in zip(track.ionospheres, track.members, strict=True)
    ]
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[_in_order(track)], *stacks)


def roofs_by_kind(inputs: Inputs) -> list[staged.Roofs]:
    """From known inputs with rows first, each kind's roofs along one axis."""
    track, frequency_khz, earth, _ = inputs

    def merged(tree: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), tree)

    return [
        staged.Roofs(
            merged(profiles),
            merged(pick(track.geomagnetic, np.s_[:, members])),
            np.repeat(frequency_khz, len(members)),
            np.repeat(earth.radius_km, len(members)),
        )
        for profiles, members in zip(track.ionospheres, track.members, strict=True)
    ]


def known_reflectors(inputs: Inputs, resolution: Resolution) -> Reflector:
    """The reflectors of known media, as (row, roof). The inputs' leaves have the rows first."""
    rows = len(inputs.frequency_khz)
    stacks = [
        jax.tree.map(
            lambda leaf: leaf.reshape(rows, -1, *leaf.shape[1:]),
            staged.reflectors(roofs, resolution, inputs.track.is_sharp),
        )
        for roofs in roofs_by_kind(inputs)
    ]
    if len(stacks) == 1:
        return stacks[0]
    return pick(joined(stacks, axis=1), np.s_[:, _in_order(inputs.track)])
