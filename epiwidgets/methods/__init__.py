"""Numerical methods as data: tableaux, multistep coefficients, and their analysis."""
