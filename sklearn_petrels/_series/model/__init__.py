"""The time model: its parts, its filter and smoother, and how it is fitted."""
