"""From the arguments of `fit` to a finished fit."""
