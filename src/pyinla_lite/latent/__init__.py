"""Latent components: Gaussian fields given by a sparse precision Q(θ). One model a file."""
