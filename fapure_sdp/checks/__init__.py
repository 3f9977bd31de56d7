"""Recompute a certificate's bounds from its points, in NumPy and without solving.

Each module here is one form of certificate, and has a function
`check(instance, certificate, copies, success) -> (lower, upper)`.
"""

import importlib
import pkgutil
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_sdp.errors import unknown_name
from fapure_sdp.physics.instance import Instance


@dataclass(frozen=True)
class Certificate:
    """The points from which a result's bounds, and its protocol, can be rebuilt.

    Attributes:
        form: The kind of program, which is the name of the module that checks it.
        layout: The reduction that the points are written in, as JSON values.
        points: The primal and dual points.
    """

    form: str
    layout: dict[str, Any]
    points: dict[str, np.ndarray]

    def __repr__(self) -> str:
        return f"Certificate(form={self.form!r}, {len(self.points)} arrays)"


def recheck(
    instance: Instance, certificate: Certificate, copies: int, success: float
) -> tuple[float, float]:
    """The fidelity that the certificate attains on `instance`, and its upper bound."""
    forms = [module.name for module in pkgutil.iter_modules(__path__)]
    if certificate.form not in forms:
        raise unknown_name("form of certificate", certificate.form, forms)
    module = importlib.import_module(f"{__name__}.{certificate.form}")
    lower, upper = module.check(instance, certificate, copies, success)
    return min(float(lower), 1.0), min(float(upper), 1.0)
