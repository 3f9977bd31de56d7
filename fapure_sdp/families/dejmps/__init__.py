"""The dejmps family."""
