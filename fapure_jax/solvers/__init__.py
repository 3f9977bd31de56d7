"""The compiled solvers, the derivative rule and the choice of solver."""
