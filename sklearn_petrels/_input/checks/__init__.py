"""Errors and warnings about the input."""
