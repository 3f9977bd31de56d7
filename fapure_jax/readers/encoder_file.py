"""An encoder from a file: codewords, an isometry, or Kraus operators."""

from typing import Any

import numpy as np

from fapure_jax.conventions import STACKS, as_choice
from fapure_jax.protocols.encoder import as_encoder
from fapure_jax.readers import arrays, formats
from fapure_jax.readers.decode import reading
from fapure_jax.readers.file_spec import Options, find_file
from fapure_jax.readers.readings import rounding_of

_NAMES = ("encoder", "codewords", "isometry", "kraus")


def parse_encoder(spec: str, *, base: Any = None, options: Options = None) -> np.ndarray:
    """The Kraus operators in the file that a spec names, which may end in `:stack=last`."""
    path, chosen = find_file(spec, "encoder", (), base, options, ("stack",))
    stack = as_choice(chosen.get("stack"), "stack", STACKS)
    with reading(path):
        fields, known = formats.load_matrices(path), {*_NAMES, "dims", "stack"}
        _, stored = arrays.take_array(fields, _NAMES, known, stack)
        is_last = stored.array.ndim == 3 and stored.stack in ("last", "either")
        array = np.moveaxis(stored.array, -1, 0) if is_last else stored.array
        return as_encoder(array, rounding_of(array))
