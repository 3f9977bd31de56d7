"""The recovery family."""
