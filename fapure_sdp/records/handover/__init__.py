"""A conic certificate's points, written out as the operators that the independent checks take.

This uses the programs' own coordinates, and is not trusted: a fault here only makes a check fail.
"""
