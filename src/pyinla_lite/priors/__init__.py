"""Hyperparameters, and their priors as densities of the internal θ."""
