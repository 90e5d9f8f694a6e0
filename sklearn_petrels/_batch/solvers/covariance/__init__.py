"""EM on the whole covariance. Start at solver.py."""
