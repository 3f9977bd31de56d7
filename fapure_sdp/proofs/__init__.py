"""Bounds over a whole family of pre-processing. docs/proofs.md derives them."""
