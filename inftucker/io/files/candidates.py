"""Choosing the tensor among the variables of a file."""

from collections.abc import Mapping
from typing import NamedTuple

from inftucker.io.messages import listing, option, quoted


class Variable(NamedTuple):
    """What a file's header says of one variable."""

    shape: tuple[int, ...]
    kind: str  # the format's own word for its type
    is_real: bool
    is_sparse: bool = False
    is_nested: bool = False  # in a struct, which a variable of its own outranks

    @property
    def order(self) -> int:
        """The number of modes longer than 1, if it could be a tensor."""
        return sum(n > 1 for n in self.shape) if self.is_real else 0

    def __str__(self) -> str:
        return f"{'x'.join(map(str, self.shape))} {self.kind}".strip()


def choose(variables: Mapping[str, Variable], wanted: str | None) -> str:
    """Return `wanted`, else the only real array of three or more modes, else the only matrix."""

    def described(names: list[str]) -> str:
        return listing(f"{quoted(name)} ({variables[name]})" for name in names) or "nothing"

    if wanted is not None:
        if wanted not in variables:
            raise ValueError(f"no variable {wanted!r}: the file holds {described([*variables])}")
        if not variables[wanted].is_real:
            raise ValueError(f"{described([wanted])} is not an array of real numbers")
        return wanted
    for least in (3, 2):
        found = [name for name, variable in variables.items() if variable.order >= least]
        found = [name for name in found if not variables[name].is_nested] or found
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(
                f"several arrays could be the tensor: {described(found)}; "
                f"pick one with {option('variable')}"
            )
    raise ValueError(f"no matrix or tensor of real numbers: it holds {described([*variables])}")
