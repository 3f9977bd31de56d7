"""Reading and writing files. Importing this package imports no JAX."""
