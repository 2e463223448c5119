# The few routines that we call, so that a build need not install SciPy. At import, Cython checks
# each signature against SciPy's, down to the names of these two types.

ctypedef float s
ctypedef double d

cdef void sgemm(
    char *, char *, int *, int *, int *, s *, s *, int *, s *, int *, s *, s *, int *
) noexcept nogil
cdef void dgemm(
    char *, char *, int *, int *, int *, d *, d *, int *, d *, int *, d *, d *, int *
) noexcept nogil
cdef void ssyrk(char *, char *, int *, int *, s *, s *, int *, s *, s *, int *) noexcept nogil
cdef void dsyrk(char *, char *, int *, int *, d *, d *, int *, d *, d *, int *) noexcept nogil
