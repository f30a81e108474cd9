"""Speed and memory on simulated data. Each figure is a ratio of two things measured in the same run."""
