"""The kernels for mixtures, on any processor."""

include "mixture.pxi"
