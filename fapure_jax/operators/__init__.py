"""Performance operators that need XLA."""
