"""What to make of a value that is far from every likely prediction.

Alone it is a spike, and is set aside. If the value before was as far out, the level has shifted. If the value a
season before was, the pattern has a peak there. If such values are common, they are the noise.
The approach is that of West and Harrison, "Bayesian Forecasting and Dynamic Models" (1997), chapter 11.
"""

cdef enum Verdict:
    ORDINARY, SPIKE, LEVEL_SHIFT, PATTERN_SHIFT, WIDER_NOISE
cdef enum:
    REMEMBERED = 24  # outliers
cdef enum:
    RUN  # outliers in a row, on one side
    PENDING  # the error of the last value, if it was set aside
    LAST_VALUE
    LAST_ERROR  # of the latest outlier
    SHIFTED  # how far the latest run moved the level
    CROWDING  # a fading count of runs
    SPIKES  # the outliers that the next value did not confirm
    SHIFTS  # and those that it did
    OUTLIER_STEPS
    OUTLIER_ERRORS = OUTLIER_STEPS + REMEMBERED  # 0 for one that changed the pattern
    SCREEN_SIZE = OUTLIER_ERRORS + REMEMBERED

cdef double LONGEST_RUN = 6, MOST_CROWDING = 3.5, CROWDING_KEPT = 0.95


cdef inline bint alike(double a, double b) noexcept nogil:
    return 1.0 / 3 < a / b < 3


cdef bint recurs(const double* screen, double step, double error, double period) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(REMEMBERED):
        if screen[OUTLIER_STEPS + i] and fabs(step + 1 - period - screen[OUTLIER_STEPS + i]) < 1:
            if screen[OUTLIER_ERRORS + i] == 0 or alike(error, screen[OUTLIER_ERRORS + i]):
                return True
    return False


cdef Verdict judge(double* screen, double step, double error, bint seasonal) noexcept nogil:
    """For an outlier. It is `seasonal` if there is reason to blame the pattern."""
    cdef bint follows = screen[RUN] > 0 and error / screen[LAST_ERROR] > 0
    cdef Verdict verdict = SPIKE
    if seasonal:
        verdict = PATTERN_SHIFT
    elif follows and screen[RUN] >= LONGEST_RUN or not follows and screen[CROWDING] > MOST_CROWDING:
        verdict = WIDER_NOISE
    elif follows or fabs(error + screen[SHIFTED]) < fabs(screen[SHIFTED]) / 2:
        verdict = LEVEL_SHIFT
    if verdict == LEVEL_SHIFT:
        screen[SHIFTS] += screen[PENDING] != 0
        screen[SHIFTED] = error if screen[PENDING] and follows else screen[SHIFTED] + error
    screen[CROWDING] += not follows and not seasonal
    screen[RUN], screen[LAST_ERROR] = 0 if seasonal else screen[RUN] * follows + 1, error
    memmove(screen + OUTLIER_STEPS + 1, screen + OUTLIER_STEPS, (2 * REMEMBERED - 1) * sizeof(double))
    screen[OUTLIER_STEPS], screen[OUTLIER_ERRORS] = step + 1, 0 if seasonal else error
    return verdict


cdef inline void pass_ordinary(double* screen) noexcept nogil:
    screen[SPIKES] += screen[PENDING] != 0
    screen[RUN], screen[CROWDING] = 0, screen[CROWDING] * CROWDING_KEPT + DBL_MIN
