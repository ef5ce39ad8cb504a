"""The sums by which innovations are compared with what the model expects of them."""


cdef enum:
    OCTAVES = 128  # on each side of the expected size
    BINS_PER_OCTAVE = 4
    MOST_NUMBERS = 1 << 19  # in the histories of all keys together

cdef enum:
    ABSORBED, OUTLIERS, WILD, TOTAL_NIS, DEGREES, UNTRACKED, TOTALS

cdef double CLIP = 4  # standard deviations, so that one wild value cannot hide a pattern
cdef double WILD_SCORE = 3.0902  # a normal deviate that is passed once in a thousand times

BIN_WIDTH = 1.0 / BINS_PER_OCTAVE


cdef double chi_squared(double degrees, double score) noexcept:
    """The quantile at a normal deviate (Wilson and Hilferty)."""
    cdef double spread = 2 / (9 * degrees)
    return degrees * (1 - spread + score * sqrt(spread)) ** 3


cdef double median(double degrees) noexcept:
    return 0.4549364231 if degrees == 1 else 1.3862943611 if degrees == 2 else chi_squared(degrees, 0)


cdef class InnovationSums:
    """A standardised innovation z has the sign of one component's innovation, and the size sqrt(NIS / degrees).

    `totals` holds the counts of absorbed, outlying and wild observations, then the NIS and the degrees of
    freedom of the absorbed. `sizes` counts all by log2(NIS / its median under the model). For each
    component, `sums` holds by lag the products of z, their squares, and the z² that had just so many
    predecessors, and then the sum of z and its count. A key's history is its latest z, and how many.
    """

    cdef readonly Py_ssize_t m, lags
    cdef readonly object totals, sizes, sums
    cdef readonly dict histories
    cdef double* total
    cdef double* size
    cdef double* sum
    cdef double degrees, middle, limit

    def __init__(self, Py_ssize_t m, Py_ssize_t lags):
        if m < 1 or lags < 1:
            raise ValueError("a tally needs a component and a lag")
        self.m, self.lags, self.histories = m, lags, {}
        self.totals, self.sizes = np.zeros(TOTALS), np.zeros(2 * OCTAVES * BINS_PER_OCTAVE)
        self.sums = np.zeros((m, 3 * lags + 3))
        self.total, self.size = doubles(self.totals, TOTALS), doubles(self.sizes, len(self.sizes))
        self.sum = doubles(self.sums, m * (3 * lags + 3))

    def add(self, cnp.ndarray records not None, Py_ssize_t start, list keys, bint bounded):
        """The innovation begins at `start` in a record. Unless `bounded`, every key has a history."""
        if cnp.PyArray_NDIM(records) != 2 or not HEADER <= start <= cnp.PyArray_DIM(records, 1) - self.m:
            raise ValueError("the records have no innovations")
        cdef Py_ssize_t count = cnp.PyArray_DIM(records, 0), stride = cnp.PyArray_DIM(records, 1), row
        cdef const double* record = doubles(records, count * stride)
        cdef double* history = NULL
        for row in range(count):
            if keys is not None or history == NULL:
                history = self.history(None if keys is None else keys[row], bounded)
            if history != NULL and (record[STEP] == 0 or record[RESTARTED]):
                clear(history, self.m * (self.lags + 1))
            if record[SCORED] > 0 and isfinite(record[NIS]):
                self.measure(record)
                if history != NULL and not record[RESTARTED]:
                    self.correlate(record, record + start, history)
            record += stride

    cdef double* history(self, key, bint bounded) except? NULL:
        cdef Py_ssize_t size = self.m * (self.lags + 1)
        found = self.histories.get(key)
        if found is None:
            if bounded and len(self.histories) * size >= MOST_NUMBERS:
                # The keys that have a history are a sample, which is drawn again now and then.
                self.total[UNTRACKED] += 1
                if self.total[UNTRACKED] < 8 * MOST_NUMBERS:
                    return NULL
                self.total[UNTRACKED] = 0
                self.histories.clear()
            found = self.histories[key] = np.zeros(size)
        return doubles(found, size)

    cdef inline void measure(self, const double* record) noexcept:
        cdef double nis = record[NIS], octave = -OCTAVES
        if record[SCORED] != self.degrees:
            self.degrees = record[SCORED]
            self.middle, self.limit = median(self.degrees), chi_squared(self.degrees, WILD_SCORE)
        if nis > 0:
            octave = max(-OCTAVES, min(log2(nis / self.middle), OCTAVES - 0.001))
        self.size[<Py_ssize_t>((octave + OCTAVES) * BINS_PER_OCTAVE)] += 1
        if record[OUTLIER] or record[RESTARTED]:
            self.total[OUTLIERS] += 1
        else:
            self.total[ABSORBED] += 1
            self.total[WILD] += nis > self.limit
            self.total[TOTAL_NIS] += nis
            self.total[DEGREES] += self.degrees

    cdef inline void correlate(self, const double* record, const double* innovation, double* past) noexcept:
        cdef Py_ssize_t lags = self.lags, present = 0, i, k
        cdef double* sums = self.sum
        cdef double size = 0 if record[OUTLIER] else min(sqrt(record[NIS] / record[SCORED]), CLIP), z, product
        for i in range(self.m):
            present += not isnan(innovation[i])
        if present != record[SCORED]:  # part of the prediction was a placeholder
            return
        for i in range(self.m):
            if not isnan(innovation[i]):
                z = size * ((innovation[i] > 0) - (innovation[i] < 0))
                for k in range(lags):
                    product = z * past[k]
                    sums[k] += product
                    sums[lags + k] += product * product
                sums[2 * lags + <Py_ssize_t>past[lags]] += z * z
                sums[3 * lags + 1] += z
                sums[3 * lags + 2] += not record[OUTLIER]
                memmove(past + 1, past, (lags - 1) * sizeof(double))
                past[0], past[lags] = z, min(past[lags] + 1, lags)
            sums += 3 * lags + 3
            past += lags + 1
