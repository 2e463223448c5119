"""Questions put to a fit or to its data: what to measure next, and how to cross-validate."""
