"""What the adaptive filter remembers of one column: a single block of doubles, which grows with the stream.

    Column | Grown | history | ranks | variogram

A young column has only the first part. Checkpoints hold the block as it is.
"""


cdef enum:
    PLAIN_FILTERS = 16  # Kalman filters that every column has
    FILTERS = 20        # with those that subtract a season
    CENTRES = 4         # of the predictive mixture, each under KINDS kinds of noise
    KINDS = 4
    STUDENTS = CENTRES * KINDS
    WILD = STUDENTS     # the member for values that no other expects
    NORMAL = STUDENTS + 1
    MEMBERS = STUDENTS + 2
    YOUTH = 12          # readings that a young column holds
    LAGS = 10
    PLAIN_FEATURES = LAGS + 2
    MOST_SEASONS = 3
    SEASON_FEATURES = 4
    FEATURES = PLAIN_FEATURES + MOST_SEASONS * SEASON_FEATURES
    KNOTS = 64
    FIRST_CAPACITY = 64
    LARGEST_CAPACITY = 1 << 19
    SEARCHED = 4096     # the history in which seasons are sought

cdef enum:
    LAST, ESTIMATE, BASELINE, REGRESSION  # the centres

# The Kalman filters are stored four at a time. These are the places of a filter's numbers, after its level.
# Its covariance, in units of its NOISE, is that of (level, SLOPE) with slope = COUPLING level + an independent part.
cdef enum:
    SLOPE = 4
    LEVEL_VAR = 8
    COUPLING = 12
    SLOPE_VAR = 16  # of the independent part
    NOISE = 20
    WEIGHT = 24
    QUARTET = 28

ctypedef struct Options:
    bint rates, searches, regresses
    Py_ssize_t given     # how many seasons were given
    bint timed           # whether their lengths are times, and not numbers of intervals
    double[MOST_SEASONS] lengths

ctypedef struct Column:
    double capacity      # of the history, or 0 while young
    double readings, spikes, steps
    double elapsed       # since the last reading
    double last, last_rate
    double quantum       # the least of the recent changes between two readings, or 0
    double low, high     # of the readings that the estimate took in
    double repeats       # the share of recent readings that equalled the one before
    double evidence      # how many readings the filters' noise rests on; 0 while there is no scale
    double sloped        # how many different times have had a reading, up to 2
    double[3] taken      # with rates: the last readings that the estimate took in,
    double[2] gaps       # and the times between them
    double held, held_for  # the suspects in a row, and the time from the filters' belief to the latest of them
    double held_error    # of that one
    double abandoned     # the level before a step that the last reading made, or NaN
    double louder, quieter, calm, calm_size  # signs that the noise has changed
    double typical, changes, scored  # the mean size of an error when the reading changes, and how often it does
    double usual_noise   # a running median of the variance of the noise
    double wild_size     # of the errors that only the widest member explains
    double tame          # the last reading, drawn in if it was wild
    double[3] averages   # of the readings: fast, slow and slowest
    double[MEMBERS] weights
    double[STUDENTS] scales
    double[YOUTH] first
    double[(PLAIN_FILTERS >> 2) * QUARTET] filters

ctypedef struct Season:
    double length        # 0 for none
    double confirmed
    double average       # of the profile, as the column's fast average is of the readings
    double previous      # the profile one slot ago
    double trend, trend_slope  # of the profile, against which its own surprises are measured
    double misfit
    double agreement, agreement_var

ctypedef struct Search:
    double due, start, count, ranked, lag, drift
    double[KNOTS] knots

ctypedef struct Grown:
    double[QUARTET] filters  # these follow the column's own
    double followed      # one more than the index of the season that they subtract, or 0
    double profile       # of that season, when they last did
    double slots         # how many the history has had
    double error_size    # of the regression
    Season[MOST_SEASONS] seasons
    Search search
    double[FEATURES] coefficients
    double[FEATURES * FEATURES] covariance


cdef extern from * nogil:
    """
    LANEWISE Lanes lanes_root(Lanes x) {
    #if LANES > 1
        _Pragma("GCC unroll 1") for (int i = 0; i < LANES; i++) x[i] = sqrt(x[i]);
        return x;
    #else
        return sqrt(x);
    #endif
    }
    """
    Lanes root "lanes_root"(Lanes x)


cdef inline Lanes smaller(Lanes a, Lanes b) noexcept nogil:
    return if_less(b, a, b, a)


cdef inline double clipped(double value, double reach) noexcept nogil:
    return min(max(value, -reach), reach)


cdef inline double square(double value) noexcept nogil:
    return value * value


cdef inline Grown* grown(const Column* column) noexcept nogil:
    return <Grown*>(column + 1)


cdef inline double* history(const Column* column) noexcept nogil:
    return <double*>(grown(column) + 1)


cdef inline int16_t* ranks(const Column* column) noexcept nogil:
    return <int16_t*>(history(column) + <Py_ssize_t>column.capacity)


cdef inline Py_ssize_t searched(Py_ssize_t capacity) noexcept nogil:
    return min(capacity, SEARCHED)


cdef inline float* variogram(const Column* column) noexcept nogil:
    return <float*>(ranks(column) + searched(<Py_ssize_t>column.capacity))


cdef inline Py_ssize_t block_size(Py_ssize_t capacity) noexcept nogil:
    """In bytes."""
    return sizeof(Column) + (sizeof(Grown) + 8 * capacity + 4 * searched(capacity) if capacity else 0)


cdef inline double* filter_at(const Column* column, Py_ssize_t k) noexcept nogil:
    return <double*>column.filters + (k >> 2) * QUARTET + (k & 3)


cdef inline Py_ssize_t filter_count(const Column* column) noexcept nogil:
    return FILTERS if column.capacity and grown(column).followed else PLAIN_FILTERS
