"""What a detector's scores say: how much likelier each is from an object than from clutter.

A score from 0 to 1 is read on the scale of log odds, and any other as it is. The evidence is a linear discriminant
between the scores that confirmed tracks took and the rest, so scores that tell nothing come to count for nothing.

A detector of boxes repeats its mistakes from frame to frame, so steady motion does not prove an object. A box's track
must also gather merit: the log odds by which its scores exceed a bar.
"""


cdef double BAR = 2          # log odds, for a score of 0.88; lower if the detector is never much surer than that
cdef double MERIT = 1.5      # that confirms a track of boxes
cdef double CERTAIN = 3      # log odds at which a box by itself is as likely a new object as not
cdef double SHARPENING = 0.25  # by which the log of a box's error falls for each standard deviation of its score

ctypedef struct Moments:
    double count, mean, variance

ctypedef struct Scores:
    bint unbounded  # whether any score was outside 0 to 1
    Moments every, objects, others


cdef inline double grade(const Scores* scores, double score) noexcept:
    if scores.unbounded:
        return score
    score = max(0.001, min(score, 0.999))
    return log(score / (1 - score))


cdef inline void add_score(Moments* moments, double score, double weight, double most) noexcept:
    cdef double apart = score - moments.mean
    if weight > 0:
        moments.count = min(moments.count + weight, most)
        moments.mean += weight / moments.count * apart
        moments.variance += weight / moments.count * (apart * (score - moments.mean) - moments.variance)


cdef void read_scores(Scores* scores, SortedScan scan, bint boxes) noexcept:
    cdef Py_ssize_t row
    cdef Detection* about
    for row in range(scan.rows.count):
        if not scores.unbounded and (scan.about(row).score < 0 or scan.about(row).score > 1):
            scores.unbounded = True
            scores.every = scores.objects = scores.others = Moments(0, 0, 0)
    for row in range(scan.rows.count):
        if not isnan(scan.about(row).score):
            add_score(&scores.every, grade(scores, scan.about(row).score), 1, max(2000, 8 * scan.rows.count))
    cdef double mean = scores.every.mean, sd = sqrt(max(scores.every.variance, 0.0)), value
    cdef Moments high = scores.objects, low = scores.others
    add_score(&high, mean + sd / 2, 20, INFINITY)
    add_score(&low, mean - sd / 2, 20, INFINITY)
    cdef double slope = max(high.mean - low.mean, 0.0) / max(high.variance + low.variance, sd * sd) * 2
    scan.least_blur = scan.most_blur = 1
    for row in range(scan.rows.count):
        about = scan.about(row)
        about.blur, about.merit = 1, INFINITY
        if isnan(about.score) or not sd * sd > 0:
            continue
        value = grade(scores, about.score)
        about.evidence = max(-10.0, min(slope * (value - (high.mean + low.mean) / 2), 10.0))
        if not boxes:
            continue
        if scores.unbounded:
            about.merit = (value - mean) / sd + 1
        else:
            about.merit, about.newborn = value - min(BAR, mean + 1.5 * sd - 3), 1 / (1 + exp(CERTAIN - value))
        about.blur = exp(-SHARPENING * max(-3.0, min((value - mean) / max(sd, 1.0 - scores.unbounded), 2.0)))
        scan.least_blur, scan.most_blur = min(scan.least_blur, about.blur), max(scan.most_blur, about.blur)


cdef void learn_scores(Scores* scores, SortedScan scan) noexcept:
    """After the tracks have taken their rows."""
    cdef Py_ssize_t row
    cdef Detection* about
    for row in range(scan.rows.count):
        about = scan.about(row)
        if not isnan(about.score):
            add_score(&scores.objects, grade(scores, about.score), about.known, 1000)
            add_score(&scores.others, grade(scores, about.score), 1 - about.known, 1000)
