from ._gaussian import solve_subsets as solve_subsets
