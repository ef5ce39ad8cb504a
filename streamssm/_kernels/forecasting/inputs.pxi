"""What is known of each input: its size, and a guess at its value for when it is absent.

An input is measured from its origin, in units of about the farthest that it has been from there. The guess is the best
of a few exponentially weighted means, of which the first is the plain mean and the last is the latest value.
"""

cdef enum:
    SMOOTHERS = 4
cdef enum:
    ORIGIN, UNIT, SEEN, ABSENT, INPUT_VAR, GUESSES
    GUESS_VARS = GUESSES + SMOOTHERS
    INPUT_SIZE = GUESS_VARS + SMOOTHERS

cdef double[SMOOTHERS] GUESS_GAINS = [0, 0.1, 0.4, 1]


cdef void track_input(double* state, double value, double memory, bint sparse) noexcept nogil:
    cdef Py_ssize_t i
    cdef double rate, error
    if isnan(value) or (sparse and value == 0):
        state[ABSENT] += 1
        return
    state[SEEN], state[ABSENT] = state[SEEN] + 1, 0
    rate = 1 / fmin(state[SEEN], memory)
    if sparse:
        state[INPUT_VAR] += rate * (value * value - state[INPUT_VAR])
        return
    error = value - state[ORIGIN] - state[GUESSES]
    state[INPUT_VAR] = (1 - rate) * (state[INPUT_VAR] + rate * error * error)
    for i in range(SMOOTHERS):
        error = value - state[ORIGIN] - state[GUESSES + i]
        state[GUESS_VARS + i] += (error * error - state[GUESS_VARS + i]) / fmax(1, fmin(state[SEEN] - 1, memory))
        state[GUESSES + i] += fmax(rate, GUESS_GAINS[i]) * error


cdef double guess_input(const double* state, Py_ssize_t ahead, double* variance) noexcept nogil:
    """Its distance from the origin, after `ahead` more steps than the next, and the variance of that."""
    cdef Py_ssize_t best = 0, i
    for i in range(SMOOTHERS):
        if state[GUESS_VARS + i] < state[GUESS_VARS + best]:
            best = i
    variance[0] = state[GUESS_VARS + best] * (1 + (state[ABSENT] + ahead) * GUESS_GAINS[best] * GUESS_GAINS[best])
    return state[GUESSES + best]
