"""The ways to state a protocol class as a program, and the catalogue that names them."""
