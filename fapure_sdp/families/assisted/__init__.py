"""The assisted family."""
