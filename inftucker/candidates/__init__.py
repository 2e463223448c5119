"""The models that a fit can try. Each is independent of the others, and of the rehearsals."""
