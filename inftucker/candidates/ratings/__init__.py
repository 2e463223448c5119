"""A candidate for sparse matrices, such as the ratings that users give to items."""
