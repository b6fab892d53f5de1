"""The search that folds reads: it keeps sets of positions in place of states."""
