"""Compiled modules, built from src_c/. Only inftucker.ops imports them."""
