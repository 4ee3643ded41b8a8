"""Results and their folders, scores, welfare, and the comparison with the optimum."""
