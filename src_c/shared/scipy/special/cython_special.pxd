# See ../linalg/cython_blas.pxd.

cpdef double ndtri(double x0) noexcept nogil
