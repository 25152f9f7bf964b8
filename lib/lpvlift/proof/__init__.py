"""Controllers, certificates and their check. Nothing here imports a solver or the search."""
