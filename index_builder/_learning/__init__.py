"""From a log to vectors, priors and a fitted choice model."""
