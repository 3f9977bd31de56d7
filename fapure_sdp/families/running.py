"""Run the maps of a protocol on any instance of the right dimensions."""

import math

import numpy as np

from fapure_sdp.arrays import apply_choi, inner, ket_power, kron, projector, trace
from fapure_sdp.errors import InputError
from fapure_sdp.families.maps import Map, MapOnCopies, Maps
from fapure_sdp.families.options import Settings
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.full_states import (
    clean_copies,
    require_channels,
    through_first,
    through_noise,
)
from fapure_sdp.physics.instance import Instance


def run(maps: Maps, instance: Instance, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """In each case, the probability that a protocol succeeds with the target, and that it succeeds.

    Raises:
        LimitError: The protocol must be expanded to full matrices for this, and they do not fit.
    """
    copies, post = settings.copies, maps.post
    if maps.superchannel is not None:
        outputs = _through_superchannel(maps, instance, settings)
    elif maps.encoder is None and isinstance(post, MapOnCopies):
        outputs = post.on_instance(instance)
    else:
        assert post is not None
        choi = post.choi()
        _require_room(instance, post.dims[0], copies)
        is_coded = maps.encoder is not None
        states = _encoded(maps, instance, settings) if is_coded else instance.received(copies)
        outputs = apply_choi(choi, states)
    return inner(projector(ket_power(instance.targets, settings.outputs)), outputs), trace(outputs)


def _require_room(instance: Instance, levels: int, copies: int) -> None:
    cases = len(instance.weights)
    require_memory(
        "Running the protocol on full matrices",
        copies,
        lambda fewer: 64.0 * cases * 4 ** (math.log2(levels) * fewer / copies),
    )


def _encoded(maps: Maps, instance: Instance, settings: Settings) -> np.ndarray:
    """What reaches the decoder: the copies after the encoder and the noise, and then any memory."""
    assert maps.encoder is not None
    states, memory = clean_copies(instance, settings.inputs or settings.copies), maps.memory
    choi, link = maps.encoder.choi()[None], np.ones((1, 1))
    if isinstance(memory, np.ndarray):
        # The second half of the shared state goes to the decoder untouched.
        half = math.isqrt(len(memory))
        states = through_first(choi, kron(states, memory), maps.encoder.dims[0])
        states = through_first(projector(np.eye(half).ravel())[None], states, half)
        link = projector(np.eye(half).ravel())
    else:
        states = apply_choi(choi[0], states)
        link = memory.choi() if isinstance(memory, Map) else link
    states = through_noise(instance, states, settings.copies)
    return through_first(link[None], states, math.isqrt(len(link)))


def _through_superchannel(maps: Maps, instance: Instance, settings: Settings) -> np.ndarray:
    assert maps.superchannel is not None
    a, b, c, d = maps.superchannel.systems.values()
    tensor = maps.superchannel.choi().reshape(a, b * c, d, a, b * c, d)
    uses = require_channels(instance).uses(settings.copies)
    if uses.shape[-1] != b * c:
        raise InputError("The superchannel does not fit the noise of this task.")
    channels = np.einsum("axdAXD,kxX->kadAD", tensor, uses, optimize=True)
    # A distributed superchannel has no input.
    states = np.ones((len(instance.weights), 1, 1))
    states = states if a == 1 else clean_copies(instance, settings.inputs or settings.copies)
    return through_first(channels.reshape(len(uses), a * d, -1), states, a)
