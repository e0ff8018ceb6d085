"""What is read from estimates: predictions, states, abundance, trajectories, residuals and maps."""
