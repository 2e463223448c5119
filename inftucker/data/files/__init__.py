"""Tensors in files: NumPy, MATLAB, FROSTT and long tables."""

from inftucker.data.files.read import read_tensor

__all__ = ["read_tensor"]
