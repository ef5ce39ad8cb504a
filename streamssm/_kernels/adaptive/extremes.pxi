"""How rare a value is by a stream's own history: in the bulk by a histogram, and beyond it by the largest so far.

A rarity is minus the decimal logarithm of a probability.
"""


cdef enum:
    BINS = 96          # of log(1 + z)
    BINS_PER_UNIT = 16
    PEAKS = 11
    FEWEST_PEAKS = 4
    ERA = 1 << 16      # readings; the peaks are those of the last one or two eras

cdef double FIRST_STRETCH = 4, STRETCH = 32  # readings
cdef double TAIL_INDEX = 5
cdef double PRIOR_READINGS = 20, HISTOGRAM_MEMORY = 8192
cdef double[BINS] PRIOR_SHARES  # of Student's t with 4 degrees of freedom

ctypedef struct Histogram:
    double count
    double[BINS] shares  # of the standardised errors beyond each bin's lower edge

ctypedef struct Peaks:
    # The largest maxima of stretches of readings, in rising order after some zeros.
    double count, stretch, pending
    double[PEAKS] known, lately  # since the era before this one began, and since this one did


cdef fill_prior_shares():
    for k in range(BINS):
        PRIOR_SHARES[k] = 2 * member_tail(0, expm1(k / <double>BINS_PER_UNIT))


fill_prior_shares()


cdef double rarity_in_bulk(const Histogram* histogram, double z) noexcept nogil:
    cdef double place = log1p(z) * BINS_PER_UNIT, prior = PRIOR_READINGS / (histogram.count + PRIOR_READINGS)
    cdef Py_ssize_t k = <Py_ssize_t>place if place < BINS - 2 else BINS - 2
    cdef double below = prior * PRIOR_SHARES[k] + (1 - prior) * histogram.shares[k]
    cdef double above = prior * PRIOR_SHARES[k + 1] + (1 - prior) * histogram.shares[k + 1]
    return -(log(below) + (place - k) * log(above / below)) / M_LN10


cdef inline void add_to_bulk(Histogram* histogram, double z) noexcept nogil:
    histogram.count = min(histogram.count + 1, HISTOGRAM_MEMORY)
    cdef double rate = 1 / histogram.count
    cdef double place = log1p(z) * BINS_PER_UNIT
    cdef Py_ssize_t k, reached = <Py_ssize_t>place + 1 if place < BINS else BINS
    for k in range(reached):
        histogram.shares[k] += rate * (1 - histogram.shares[k])
    for k in range(reached, BINS):
        histogram.shares[k] = normal(histogram.shares[k] * (1 - rate))


cdef inline Py_ssize_t peak_count(const Peaks* peaks) noexcept nogil:
    return <Py_ssize_t>min(peaks.count / FIRST_STRETCH, PEAKS)


cdef inline double lowest_peak(const Peaks* peaks) noexcept nogil:
    return peaks.known[PEAKS - max(peak_count(peaks), 1)]


cdef double mean_excess(const Peaks* peaks) noexcept nogil:
    """The highest peak counts only as the second highest, so that one wild value does not hide the next."""
    cdef double lowest = lowest_peak(peaks), total = peaks.known[PEAKS - 2] - lowest
    cdef Py_ssize_t k, count = peak_count(peaks)
    for k in range(PEAKS - count + 1, PEAKS - 1):
        total += peaks.known[k] - lowest
    return max(total / (count - 1), lowest / 16)


cdef double rarity_among_peaks(const Peaks* peaks, double value, double least, bint heavy) noexcept nogil:
    """Above the lowest peak the tail is exponential, or if `heavy`, Pareto's. Below it or `least`, this is 0."""
    cdef double lowest = lowest_peak(peaks), count = peak_count(peaks)
    if count < FEWEST_PEAKS or not value > max(1.001 * lowest, least):
        return 0
    cdef double readings = peaks.count if peaks.count < 2 * ERA else ERA + fmod(peaks.count, ERA)
    cdef double excess = (value - lowest) / max(mean_excess(peaks), least)
    return (log(readings / count) + (TAIL_INDEX * log1p(excess / TAIL_INDEX) if heavy else excess)) / M_LN10


cdef inline void insert_peak(double* peaks, double value) noexcept nogil:
    cdef Py_ssize_t k = 0
    if value > peaks[0]:
        while k + 1 < PEAKS and peaks[k + 1] < value:
            peaks[k] = peaks[k + 1]
            k += 1
        peaks[k] = value


cdef void add_to_peaks(Peaks* peaks, double value) noexcept nogil:
    cdef bint young = peak_count(peaks) < PEAKS
    peaks.count, peaks.stretch, peaks.pending = peaks.count + 1, peaks.stretch + 1, max(peaks.pending, value)
    if peaks.stretch >= (FIRST_STRETCH if young else STRETCH):
        insert_peak(peaks.known, peaks.pending)
        insert_peak(peaks.lately, peaks.pending)
        peaks.stretch = peaks.pending = 0
    if <int64_t>peaks.count % ERA == 0:
        copy(peaks.lately, peaks.known, PEAKS)
        clear(peaks.lately, PEAKS)
