"""Rehearsing the real gaps, weighing the candidates, and learning the size of their errors."""
