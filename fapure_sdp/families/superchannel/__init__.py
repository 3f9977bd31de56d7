"""The superchannel family."""
