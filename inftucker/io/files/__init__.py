"""Tensors in files: tables, workbooks, arrays and folders of matrices."""

from inftucker.io.files.read import read_tensor

__all__ = ["read_tensor"]
