"""What the stages of the paper's models share: the mean, windows, nodes, simulated oceans, and kriging."""
