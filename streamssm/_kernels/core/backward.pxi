"""One step back in time, for each kind of belief. Every smoother is made of these."""


cdef class Backward:
    """A smoothed belief is a `state` of `state_size` numbers.

    The last `link_size` numbers of a record are its link, whose first `map_size` are the map that takes
    the step's state to that of the step before. Up to `longest_sweep` maps are cheaper to apply in turn
    than to compose.
    """

    cdef void begin(self, const double* record, double* state) noexcept nogil:
        """The state of the newest step, which is its filtered belief."""

    cdef void apply(
        self, const double* link, const double* earlier, const double* later, double* state
    ) noexcept nogil:
        """The state of the step whose record is `earlier`."""

    cdef void compose(self, const double* first, const double* second, double* out) noexcept nogil:
        """The map across two steps, of which `first` is the earlier."""

    cdef void finish(self, const double* record, const double* state, double* out) noexcept nogil:
        """Put the smoothed belief into `out`, a copy of the record."""


def sweep(Backward backward not None, records):
    """The smoothed record of every step, from linked records."""
    cdef Py_ssize_t count = len(records), stride = records.shape[1], size = stride - backward.link_size, t
    if size < backward.least_record:
        raise ValueError("the records have no links")
    smoothed = np.empty((count, size))
    cdef list owner = []
    cdef const double* record = doubles(records, count * stride)
    cdef double* out = doubles(smoothed, count * size)
    cdef double* state = reserve(owner, backward.state_size)
    cdef double* later = reserve(owner, backward.state_size)
    with nogil:
        for t in range(count - 1, -1, -1):
            if t == count - 1:
                backward.begin(record + t * stride, state)
            else:
                state, later = later, state
                backward.apply(record + (t + 1) * stride + size, record + t * stride, later, state)
            copy(record + t * stride, out + t * size, size)
            backward.finish(record + t * stride, state, out + t * size)
    return smoothed
