cdef int choose(
    str method, double* weights, Py_ssize_t count, object rng, Py_ssize_t* ancestors
) except -1
