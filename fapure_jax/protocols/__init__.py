"""Tasks, results, and the differentiable face of each kind of program."""
