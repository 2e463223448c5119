# What every entry point does before it lets go of the GIL: check its arrays.

cimport numpy as cnp


cdef inline bint is_single(cnp.ndarray array) noexcept:
    return array is not None and cnp.PyArray_TYPE(array) == cnp.NPY_FLOAT32


cdef inline int real_type(bint single) noexcept:
    return cnp.NPY_FLOAT32 if single else cnp.NPY_FLOAT64


cdef inline char *typed_data(cnp.ndarray array, int kind, Py_ssize_t size) except NULL:
    if (
        array is None
        or cnp.PyArray_TYPE(array) != kind
        or not cnp.PyArray_ISCARRAY_RO(array)
        or cnp.PyArray_SIZE(array) != size
    ):
        raise ValueError(f"expected an aligned C array of {size} cells and NumPy type {kind}")
    return <char *>cnp.PyArray_DATA(array)


cdef inline char *real_data(cnp.ndarray array, bint single, Py_ssize_t size) except NULL:
    return typed_data(array, real_type(single), size)


cdef inline double *double_data(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <double *>typed_data(array, cnp.NPY_FLOAT64, size)


cdef extern from "outer.h":
    ctypedef struct Outer:
        const double *rows
        const double *columns
        Py_ssize_t n_rows, n_columns


cdef inline Outer as_outer(tuple pair) except *:
    # `pair` must outlive the result.
    cdef Py_ssize_t n_rows = len(pair[0]), n_columns = len(pair[1])
    return Outer(double_data(pair[0], n_rows), double_data(pair[1], n_columns), n_rows, n_columns)
