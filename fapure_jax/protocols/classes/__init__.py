"""One module for each protocol class."""
