"""Variational PCA that grows its rank. Start at solver.py."""
