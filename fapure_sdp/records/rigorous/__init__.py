"""Prove a saved result's bounds with every rounding enclosed; docs/rigorous.md has the method.

Floating point only proposes: a protocol, a dual point, a factorisation. What is concluded from a
proposal is computed in the balls and the rationals of python-flint, so a poor one can only widen
the enclosure. Only `enclosure` can be imported without that package.
"""

ASSUMPTION = "the task's numbers are exactly those stored"
