"""Sweeps: a grid of problems, solved in worker processes, stored as they finish, returned as a table."""
