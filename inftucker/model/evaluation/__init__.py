"""Cross-validation and selection, which fit copies of the estimator."""
