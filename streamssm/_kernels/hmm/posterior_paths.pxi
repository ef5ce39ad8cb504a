"""What a smoothed HMM says of several steps together: neighbours, and whole paths."""


cdef void before(
    Chain chain, const double* earlier, const double* link, Py_ssize_t j, double* out
) noexcept nogil:
    """p(the earlier state | the later is j, and the past), by a brief link."""
    if link[chain.n] == 0:
        clear(out, chain.n)
        out[j] = 1
    else:
        chain.prepare(link[chain.n], link + chain.n + 1)
        chain.reverse(earlier + HEADER, link[j], j, out)


def pair_probabilities(Chain chain not None, records, probs):
    """p(state[t] = i, state[t + 1] = j | everything), from records with brief links and their smoothed `probs`."""
    cdef ChainBackward backward = ChainBackward(chain)
    cdef Py_ssize_t count = len(records), stride = records.shape[1], n = chain.n, t, i, j
    result = np.empty((max(count - 1, 0), n, n))
    cdef const double* first = doubles(records, count * stride)
    cdef const double* smoothed = doubles(probs, count * n)
    cdef double* out = doubles(result, result.size)
    with nogil:
        for t in range(count - 1):
            for j in range(n):
                before(chain, first + t * stride, first + (t + 2) * stride - backward.link_size, j, backward.work)
                for i in range(n):
                    out[(t * n + i) * n + j] = backward.work[i] * smoothed[(t + 1) * n + j]
    return result


def discrete_paths(Chain chain not None, records, uniforms):
    """A path from the posterior for each row of uniform draws."""
    cdef ChainBackward backward = ChainBackward(chain)
    cdef Py_ssize_t paths, count, stride = records.shape[1], path, t
    paths, count = uniforms.shape
    result = np.empty((paths, count), dtype=np.intp)
    cdef Py_ssize_t* out = <Py_ssize_t*>cnp.PyArray_DATA(result)
    cdef const double* first = doubles(records, count * stride)
    cdef const double* draws = doubles(uniforms, paths * count)
    with nogil:
        for path in range(paths):
            for t in range(count - 1, -1, -1):
                if t == count - 1:
                    backward.begin(first + t * stride, backward.work)
                else:
                    before(
                        chain, first + t * stride, first + (t + 2) * stride - backward.link_size,
                        out[path * count + t + 1], backward.work,
                    )
                out[path * count + t] = draw(backward.work, chain.n, draws[path * count + t])
    return result
