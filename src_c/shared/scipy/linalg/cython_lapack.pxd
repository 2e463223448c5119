# See cython_blas.pxd.

ctypedef float s
ctypedef double d

cdef void ssyevd(
    char *, char *, int *, s *, int *, s *, s *, int *, int *, int *, int *
) noexcept nogil
cdef void dsyevd(
    char *, char *, int *, d *, int *, d *, d *, int *, int *, int *, int *
) noexcept nogil
