"""What counts as rounding, for each kind of number."""

# Data that are this close to having a symmetry differ from it by rounding alone.
ROUNDING = 1e-14
# Bounds are in floating point, so a smaller difference between two of them proves nothing.
BOUND_RESOLUTION = 1e-13
# A norm, or a sum of probabilities, may miss its limit by this much.
NORMALISATION = 1e-12
# How far a recomputed bound may lie from the saved one, for rounding on another machine.
RECOMPUTED = 1e-10
# Rounding may put an attained value this far above its bound, and no further.
BOUND_EXCESS = 1e-9
# A protocol meets a floor on a state's fidelity if it misses it by no more than this.
FLOOR_TOLERANCE = 1e-9
# Release 0.1.0 left up to this much in the bounds of a million copies. More is never let pass.
FIRST_RELEASE_DRIFT = 2e-9
# A matrix that misses being a channel or a state by less is one. No gap that matters is as small.
CPTP_TOLERANCE = 1e-9
# The same for data in single precision: 32 of its rounding steps.
SINGLE_TOLERANCE = 2.0**-18
# A density matrix typed to three digits is within this of trace 1.
TYPED_TRACE = 0.002
# A ket typed to two digits is within this of norm 1; one further off may be a mistake.
TYPED_NORM = 0.02
# A reading of a file that misses by less is valid but for rounding or measurement.
NEARLY_VALID = 0.05
