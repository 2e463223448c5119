"""Fills from a cell's neighbours: means, interpolation and splines."""
