"""The search for the best local circuits on given hardware."""
