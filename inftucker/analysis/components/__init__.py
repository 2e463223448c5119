"""Components of a fit: a CP decomposition of its mean, with bands from its draws."""
