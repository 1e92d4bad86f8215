"""Terms and data become a latent Gaussian model. Above this are names and tables; below it only arrays."""
