"""Whole slices that have no data, predicted from the completed ones."""
