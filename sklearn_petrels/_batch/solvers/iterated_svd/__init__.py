"""An iterated SVD with shrunk singular values. Start at solver.py."""
