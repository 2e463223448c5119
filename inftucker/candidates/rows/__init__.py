"""A multivariate normal distribution over the rows of an unfolded tensor."""
