"""Infer the kind of each column, and decide which columns an imputer models."""
