"""An encoder from a file: codewords, an isometry, or Kraus operators."""

import functools

import numpy as np

from fapure_jax.protocols.encoder import as_encoder
from fapure_jax.readers.meaning import readings as rule
from fapure_jax.readers.meaning.readings import Contents, Reading, counted
from fapure_jax.readers.meaning.understand import Path, Wanted, understand
from fapure_jax.readers.specs import Options, find_file
from fapure_sdp.errors import InputError
from fapure_sdp.families.assisted.reach import MOST_CODE_LEVELS

_NAMES = ("encoder", "codewords", "isometry", "kraus")


def parse_encoder(spec: str, *, base: Path | None = None, options: Options = None) -> np.ndarray:
    """The Kraus operators in the file that a spec names, which may end in `:stack=last`."""
    options = {**(options or {}), "form": None}  # Among a command's options, that is the states'.
    path, chosen = find_file(spec, "encoder", (), base, options, "form", "project")
    read = functools.partial(_encoder, project=bool(chosen.get("project")))
    wanted = Wanted([_NAMES], choices={"form": _NAMES[1:]}, square=False)
    return understand(path, wanted, read, **chosen)


def _encoder(contents: Contents, project: bool) -> Reading[np.ndarray]:
    readings = [_as_kraus(layout) for layout in contents.layouts(square=False)]
    if not readings:
        raise InputError(f"An array of shape {contents.array.shape} is no encoder.")
    stated = contents.options["form"] or contents.name.removeprefix("encoder")
    forms = {stated.replace("isometry", "codewords")} if stated else contents.said["encoder"].keys()
    # A name or a heading chooses among the readings that are about as valid as any.
    limit = max(3 * min(reading.miss for reading in readings), contents.rounding)
    said = [r for r in readings if r.options["encoder"] in forms and r.miss <= limit]
    found = rule.choose(said or readings, contents.rounding, rule.equal)
    _, outputs, inputs = found.value.shape
    kraus = as_encoder(found.value, contents.rounding, project=project)
    kraus, basis = contents.in_our_basis(kraus, [outputs], [inputs])
    return Reading(kraus, f"an encoder of {found.what}{basis}, {inputs} to {outputs}")


def _as_kraus(layout: Reading[np.ndarray]) -> Reading[np.ndarray]:
    kraus = layout.value
    if len(kraus) > 1 and 1 in kraus.shape[1:]:  # one codeword in each
        kraus = kraus.reshape(1, len(kraus), -1)
    form, what = "kraus", counted(kraus, "Kraus operator", "Kraus operators")
    if len(kraus) == 1:  # No isometry has fewer rows than columns, so those are codewords.
        kraus = kraus.mT if kraus.shape[1] < kraus.shape[2] else kraus
        form, what = "codewords", counted(kraus[0].T, "codeword", "codewords")
    layout = layout._replace(options={k: v for k, v in layout.options.items() if k != "dims"})
    miss = rule.trace_miss(kraus, MOST_CODE_LEVELS)
    return Reading(kraus, what, miss, options={"encoder": form}).within(layout)
