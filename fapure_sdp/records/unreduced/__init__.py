"""Check a protocol and its bound on the full matrices, in plain NumPy.

A fault in a reduction or in a family's constraints would pass any check that used the same code.
So this package states the classes and the fidelity a second time, and imports neither.
"""
