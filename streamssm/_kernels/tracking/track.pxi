"""What is kept of a track, and the odds that its object exists.

Objects differ in how often they are detected, and one object differs from time to time: a pedestrian passes behind
another, and a ship at anchor reports seldom. So an object is at one of `LEVELS` levels of visibility, each
detected a third as often as the one before, and a track holds the probability of each. Their sum is its existence.
"""


cdef enum:
    LEVELS = 4

cdef double STEADINESS = 10  # the weight, in detections, of the belief that a track's errors are the model's

# What `ssm.Tracker` says of these. A `clutter`, `births` or `lifetime` that is NaN is learned.
ctypedef struct Rules:
    double detection, clutter, births, lifetime, confirm, repeats

# In the table, this is followed by its last detection and that one's variances, by two records, and by a
# `Moment` for each scan that the lag holds.
#
# The first record is the guide, which is at the latest scan and decides what the track takes. It starts with the
# speeds that other tracks have had. The second is the model's own filter, as of the last scan that was reported.
ctypedef struct Track:
    double id, label
    double born, ended    # steps; `ended` is infinite while it lives
    double confirmed
    double shown          # whether any result has had it
    double hits
    double waited         # the time since its last detection
    double errors, count  # fading sums of its squared errors in standard deviations, and of their number
    double size           # for a box, its height
    double owed           # the time by which the second record is behind, while the track is tentative
    double filter_size    # the same for the second record, or 0 until that is begun
    double merit          # the sum of its detections' merits, which does not fall below 0
    double other          # the log density of other detections around its last
    double promise        # the most log gain that a row there could have had in this scan
    double shadowed       # for how many scans in a row an older track has explained its row
    double repeating      # a fading count of the scans in which it has had further reports
    double haste          # what the usual squared speeds are multiplied by for it, while its own is unknown
    double resting        # the probability that it stands still
    double levels[LEVELS]

ctypedef struct Moment:
    double row  # of the sorted scan, or -1
    double existence

cdef enum:
    TRACK = 20 + LEVELS


cdef inline double existence(const Track* track) noexcept:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(LEVELS):
        total += track.levels[k]
    return min(total, 1.0)


cdef inline double chance_of_detection(const Track* track, const double* rates) noexcept:
    """Short of 1, so that no miss is impossible."""
    return min(dot(track.levels, rates, LEVELS), 1 - DBL_EPSILON)


cdef inline void age(Track* track, double survival, double change, const double* shares) noexcept:
    """With the probability `change`, its visibility is drawn afresh from the `shares` of the levels."""
    cdef double total = existence(track)
    cdef Py_ssize_t k
    for k in range(LEVELS):
        track.levels[k] = survival * ((1 - change) * track.levels[k] + change * total * shares[k])


cdef inline void weigh(Track* track, const double* rates, double taken) noexcept:
    """Update its existence, when `taken` is the probability that it was detected."""
    cdef double chance = chance_of_detection(track, rates)
    cdef double missed = (1 - taken) / (1 - chance), hit = taken / chance if taken else 0
    cdef Py_ssize_t k
    for k in range(LEVELS):
        track.levels[k] *= missed * (1 - rates[k]) + hit * rates[k]


cdef inline double spread(const Track* track) noexcept:
    """How many times the model's variance its errors have had, drawn towards 1."""
    return (STEADINESS + track.errors) / (STEADINESS + track.count)
