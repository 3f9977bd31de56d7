"""Proofs that no member of a family of pre-processing does better: `prove` in a search."""
