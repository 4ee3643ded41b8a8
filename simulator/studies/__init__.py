"""Work on top of single runs: comparisons, sweeps, cleared cases and measured baselines."""
