cdef int isa() noexcept nogil
