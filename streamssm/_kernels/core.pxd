from cpython.pythread cimport PyThread_type_lock
from libc.float cimport DBL_MIN
from libc.math cimport fabs

# core/lock.pxi

cdef extern from *:
    """
    #if defined(__linux__) && (defined(__x86_64__) || defined(__aarch64__)) && __GNUC__ >= 11
    #define ssm_this_thread() __builtin_thread_pointer()  /* one instruction in place of a call */
    #else
    #define ssm_this_thread() ((void*)PyThreadState_Get())
    #endif
    """
    void* this_thread "ssm_this_thread" () noexcept


cdef class Serial:
    cdef void* holder
    cdef int depth, waiting
    cdef PyThread_type_lock gate


cdef int wait_for(Serial it) except -1
cdef void hand_over(Serial it) noexcept


cdef inline int acquire(Serial it) except -1:
    cdef void* thread = this_thread()
    if it.depth and it.holder != thread:
        wait_for(it)
    else:
        it.depth += 1
    it.holder = thread
    return 0


cdef inline void release(Serial it) noexcept:
    it.depth -= 1
    if it.waiting and not it.depth:
        hand_over(it)


# core/engine.pxi

# A record is one step's result as flat numbers: this header, then the belief. Those two are all the
# state that a filter has. Further fields may follow, and last comes the link that a smoother needs.
cdef enum:
    STEP            # -1 before the first step
    LOG_C
    LOG_LIKELIHOOD
    OUTLIER
    MISSES          # outliers in a row
    RESTARTED       # the filter dropped its belief to follow a run of outliers
    NIS
    SCORED          # how many components of the observation count in LOG_C
    HEADER

cdef enum Status:
    OK
    BAD_DT
    IMPOSSIBLE
    OVERFLOW

cdef enum:
    SAME_INSTANT = -1  # in place of dt: another observation of the current step

# Steps in a row. Each record follows `old`, and goes to `new` with the next `stride` further on.
ctypedef struct Run:
    Py_ssize_t left, stride
    const double* old
    double* new
    const double* y  # this and the rest may be NULL
    const double* dt
    const double* u
    double* link
    double* front  # receives a copy of the first n numbers of each belief


cdef class Estimate:
    cdef double* data
    cdef Py_ssize_t size, n, m

    cdef Estimate blank(self)


cdef class Engine:
    cdef readonly Py_ssize_t n, width, n_inputs, state_size, record_size, link_size
    cdef readonly bint numeric
    cdef list owner
    cdef double* y
    cdef double* u

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil
    cdef void hurry(self, Run* run) noexcept nogil
    cdef Estimate blank(self, Py_ssize_t size)


cdef class Stepper(Serial):
    cdef public Engine _engine
    cdef public Estimate _last
    cdef public bint _linked

    cdef Estimate move(self, Engine engine, y, bint observed, double dt, u)
    cdef const double* read_observation(self, Engine engine, y) except NULL
    cdef const double* read_input(self, Engine engine, u) except? NULL


cdef Estimate allocate(Estimate estimate, Py_ssize_t size, Py_ssize_t n, Py_ssize_t m)
cdef double read_interval(Stepper stepper, dt) except -1


cdef inline bint open_record(const double* old, double* new, double dt) noexcept nogil:
    """Start the header of the next record. Returns whether a transition comes first."""
    new[STEP] = old[STEP] if dt == SAME_INSTANT and old[STEP] >= 0 else old[STEP] + 1
    new[LOG_LIKELIHOOD] = old[LOG_LIKELIHOOD]
    new[MISSES] = old[MISSES]
    new[LOG_C] = new[OUTLIER] = new[RESTARTED] = new[NIS] = new[SCORED] = 0
    return dt > 0 and old[STEP] >= 0


cdef inline void move_on(Run* run, Py_ssize_t n, Py_ssize_t width, Py_ssize_t n_inputs) noexcept nogil:
    """After a step has been written."""
    cdef Py_ssize_t i
    if run.front:
        for i in range(n):
            run.front[i] = run.new[HEADER + i]
        run.front += n
    run.left, run.old, run.new = run.left - 1, run.new, run.new + run.stride
    if run.y:
        run.y += width
    if run.dt:
        run.dt += 1
    if run.u:
        run.u += n_inputs
    if run.link:
        run.link += run.stride


# core/backward.pxi

cdef class Backward:
    cdef readonly Py_ssize_t n, state_size, link_size, map_size, least_record, longest_sweep
    cdef list owner
    cdef double* work

    cdef void begin(self, const double* record, double* state) noexcept nogil
    cdef void apply(
        self, const double* link, const double* earlier, const double* later, double* state
    ) noexcept nogil
    cdef void compose(self, const double* first, const double* second, double* out) noexcept nogil
    cdef void finish(self, const double* record, const double* state, double* out) noexcept nogil


cdef inline double normal(double value) noexcept nogil:
    """A long product decays, and arithmetic on subnormal numbers is slow."""
    return 0 if fabs(value) < DBL_MIN else value
