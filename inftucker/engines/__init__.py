"""Engines give the posterior, objective and gradient for given latent vectors."""
