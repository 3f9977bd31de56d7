"""What stands on many solves: searches over protocols, pre-processing and copies."""
