"""Affine matrix expressions and their solvers. Knows no control theory."""
