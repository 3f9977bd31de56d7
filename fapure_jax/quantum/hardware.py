"""`Hardware`, which lives where `verify` can use it without JAX, under its public name."""

from fapure_sdp.circuits.hardware import Hardware

__all__ = ["Hardware"]
