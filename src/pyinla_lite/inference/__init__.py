"""Nested approximations: the latent field given θ, then the integral over θ."""
