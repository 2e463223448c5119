"""Models of sparse binary data as a graph: which links are there, and which are missing."""
