"""The search for a local protocol."""
