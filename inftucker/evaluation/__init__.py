"""Judging models on hidden cells, and choosing among them."""
