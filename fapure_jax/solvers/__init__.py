"""The solvers, on NumPy or compiled, the derivative rule and the choice of solver."""
