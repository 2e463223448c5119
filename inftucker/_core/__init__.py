"""Compiled modules, built from src_c/. Only inftucker.ops imports them."""

from importlib.util import find_spec

if find_spec(f"{__name__}.cpu") is None:
    raise ImportError(
        "this copy of inftucker is a source tree whose core is not compiled: "
        "run pip install -e . in it, or start Python in another folder"
    )
