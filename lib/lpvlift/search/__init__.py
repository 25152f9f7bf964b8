"""All that is numerical: units, the time scale, the ladder of attempts, cells, floors, infeasibility."""
