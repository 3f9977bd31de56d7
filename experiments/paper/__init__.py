"""One script for each result. Each has a function `main(run)`, and uses only the public API."""
