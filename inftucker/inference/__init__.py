"""The loops that learn the latent vectors."""
