"""The prior: covariance functions, modes, their parameters, and placing new entities."""
