"""Programs, symmetry reductions and certificates, in NumPy. Internal; never imports JAX."""
