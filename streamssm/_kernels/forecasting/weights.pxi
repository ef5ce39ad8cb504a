"""The members' weights on one scale, and their mixture."""

cdef double LEAD = 25  # the most that a log weight may fall behind, so that every member can come back
cdef double FAR_WIDER = 9  # than the usual variance, for a member that is only guessing at an input's effect


cdef wide best_evidence(Members* it, Py_ssize_t scale, double* best) noexcept nogil:
    """Raise `best` to the highest evidence here."""
    cdef Py_ssize_t member
    cdef Lanes top = in_all(best[0])
    for member from 0 <= member < it.count by LANES:
        top = larger(top, load(part(it.record, 2 * RECORDS, member) + scale * RECORDS * BLOCK))
    best[0] = lane_largest(top)


cdef wide weigh_members(
    Members* it, Py_ssize_t scale, double best, double lift, double power, double* total
) noexcept nogil:
    """Raise the evidence by `lift`, weigh each member beside the `best`, and add to the `total`."""
    cdef Py_ssize_t member
    cdef double* evidence
    cdef Lanes weight, weights = in_all(0)
    for member from 0 <= member < it.count by LANES:
        evidence = part(it.record, 2 * RECORDS, member) + scale * RECORDS * BLOCK
        store(evidence, larger(in_all(best - LEAD / power), load(evidence) + in_all(lift)))
        weight = lane_exp(in_all(power) * (load(evidence) - in_all(best)))
        store(part(it.weight, 2, member) + scale * BLOCK, weight)
        weights += weight
    total[0] += lane_sum(weights)


cdef wide weigh_near(
    Members* it, const Scoring* rule, const double* factors, const double* limits, double* weights
) noexcept nogil:
    """Add up the weight of the members whose squared error is within each of two `limits`, and that of all."""
    cdef Py_ssize_t member, scale
    cdef double* outlook
    cdef Lanes near = in_all(0), nearer = in_all(0), total = in_all(0), weight, error, noise
    for member from 0 <= member < it.count by LANES:
        outlook = part(it.outlook, OUTLOOK, member)
        for scale in range(2):
            if rule.active[scale]:
                noise = noise_var(part(it.record, 2 * RECORDS, member) + scale * RECORDS * BLOCK)
                noise = (noise + in_all(rule.rounding[scale])) * load(outlook + SPREAD * BLOCK)
                error = in_all(rule.y[scale]) - load(outlook + (EXPECTED + scale) * BLOCK)
                weight = in_all(factors[scale]) * load(part(it.weight, 2, member) + scale * BLOCK)
                near += if_less(in_all(limits[0]) * noise, error * error, in_all(0), weight)
                nearer += if_less(in_all(limits[1]) * noise, error * error, in_all(0), weight)
                total += weight
    weights[0] += lane_sum(near)
    weights[1] += lane_sum(nearer)
    weights[2] += lane_sum(total)


cdef inline Lanes variance_of(Members* it, Py_ssize_t member, Py_ssize_t scale, const double* doubts) noexcept nogil:
    """Of a member's prediction. `doubts` are the variances of the inputs that were guessed."""
    cdef Py_ssize_t n = it.n, first = n - it.inputs, i
    cdef Lanes noise = noise_var(part(it.record, 2 * RECORDS, member) + scale * RECORDS * BLOCK), coefficient, unsure
    cdef Lanes variance = noise * load(part(it.outlook, OUTLOOK, member) + SPREAD * BLOCK)
    for i in range(first, n):
        if doubts[i - first]:
            coefficient = load(part(it.mean, 2 * n, member) + (scale * n + i) * BLOCK)
            unsure = noise * load(part(it.cov, n * (n + 1) // 2, member) + cell(i, i))
            variance += in_all(doubts[i - first]) * (coefficient * coefficient + unsure)
    return larger(in_all(1e-300), smaller(variance, in_all(1e300)))


cdef wide add_precisions(Members* it, Py_ssize_t scale, const double* doubts, double* sums) noexcept nogil:
    """Add up the weights, and the weighted precisions of the predictions."""
    cdef Py_ssize_t member
    cdef Lanes weight, total = in_all(0), precision = in_all(0)
    for member from 0 <= member < it.count by LANES:
        weight = load(part(it.weight, 2, member) + scale * BLOCK)
        total += weight
        precision += weight / variance_of(it, member, scale, doubts)
    sums[0] += lane_sum(total)
    sums[1] += lane_sum(precision)


cdef wide add_moments(
    Members* it, Py_ssize_t scale, const double* doubts, double centre, double widest, double* sums
) noexcept nogil:
    """Add up the weights, and by weight the predictions' two moments about `centre`, their slopes and 1 / sd.

    A member loses weight by a variance above `widest`. If that is 0, the variances are not looked at.
    """
    cdef Py_ssize_t member
    cdef Lanes weight, apart, variance = in_all(0)
    cdef Lanes total = variance, first = variance, second = variance, slope = variance, sharpness = variance
    for member from 0 <= member < it.count by LANES:
        weight = load(part(it.weight, 2, member) + scale * BLOCK)
        apart = load(part(it.outlook, OUTLOOK, member) + (EXPECTED + scale) * BLOCK) - in_all(centre)
        if widest:
            variance = variance_of(it, member, scale, doubts)
            weight *= smaller(in_all(1), in_all(widest) / variance)
            sharpness += weight / lane_sqrt(variance)
        total += weight
        first += weight * apart
        second += weight * apart * apart
        slope += weight * load(part(it.mean, 2 * it.n, member) + (scale * it.n + SLOPE) * BLOCK)
    sums[0] += lane_sum(total)
    sums[1] += lane_sum(first)
    sums[2] += lane_sum(second)
    sums[3] += lane_sum(slope)
    sums[4] += lane_sum(sharpness)
