"""The search for codes that permutations of the uses do not leave alone."""
