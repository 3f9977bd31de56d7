"""The solver of the linear program on strings of Bell states."""
