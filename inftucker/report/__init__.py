"""A fit as one self-contained HTML page."""

from inftucker.report.page import write

__all__ = ["write"]
