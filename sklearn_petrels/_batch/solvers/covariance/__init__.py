"""EM on the full covariance matrix. Start at solver.py."""
