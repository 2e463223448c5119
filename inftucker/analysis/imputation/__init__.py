"""Completions of the data that carry all the doubt about the gaps, for multiple imputation."""
