"""Covariance functions, their fitting, and the solvers that use them."""
