"""The reductions a second time, by other methods and in plain NumPy, for results of real sizes.

The solver and its certificate's check share their blocks, so a fault in those would pass both.
This package rebuilds the blocks from the task, and imports none of that code. Whatever it reads of
a certificate is only a proposal: any point gives bounds that hold.
"""
