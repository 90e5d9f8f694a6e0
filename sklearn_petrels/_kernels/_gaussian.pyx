"""Conditional Gaussians, on any processor."""

include "gaussian.pxi"
