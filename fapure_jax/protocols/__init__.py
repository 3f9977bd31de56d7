"""Tasks, protocol classes, and the functions that solve, optimise and compare them."""
