"""The experiments of the PETRELS paper."""
