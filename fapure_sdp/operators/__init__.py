"""Performance operators that run on NumPy arrays and, differentiably, on JAX arrays."""
