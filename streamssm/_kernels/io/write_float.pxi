"""The shortest decimal digits that give a double back.

The method is that of R. Giulietti, "The Schubfach way to render doubles" (2020).
"""


cdef extern from *:
    """
    static inline uint64_t wide_product(uint64_t a, uint64_t b, uint64_t *low) {
    #ifdef __SIZEOF_INT128__
        unsigned __int128 product = (unsigned __int128)a * b;
        *low = (uint64_t)product;
        return (uint64_t)(product >> 64);
    #else
        uint64_t a0 = (uint32_t)a, a1 = a >> 32, b0 = (uint32_t)b, b1 = b >> 32;
        uint64_t middle = a1 * b0 + (a0 * b0 >> 32), other = a0 * b1 + (uint32_t)middle;
        *low = a * b;
        return a1 * b1 + (middle >> 32) + (other >> 32);
    #endif
    }
    """
    uint64_t wide_product(uint64_t a, uint64_t b, uint64_t* low) nogil


cdef enum:
    LEAST_POWER = -292
    POWER_COUNT = 617
    ROOM_FOR_NUMBER = 48  # what `write_double` and `write_whole` may scribble on

# The leading 128 bits of each power of ten, rounded up, and the text of each number below 100.
cdef uint64_t[POWER_COUNT][2] LEADING_BITS
cdef char[100][2] DIGIT_PAIRS


cdef int fill_tables() except -1:
    cdef object ten = 10, one = 1, power, bits
    cdef int index
    for index in range(POWER_COUNT):
        power = ten ** abs(index + LEAST_POWER)
        if index + LEAST_POWER >= 0:
            bits = -((-power << 128) >> power.bit_length())
        else:
            bits = (one << (127 + power.bit_length())) // power + 1
        LEADING_BITS[index][0], LEADING_BITS[index][1] = divmod(bits, one << 64)
    for index in range(100):
        DIGIT_PAIRS[index][0], DIGIT_PAIRS[index][1] = c"0" + index // 10, c"0" + index % 10
    return 0


fill_tables()


cdef inline uint64_t scaled(const uint64_t* power, uint64_t value) noexcept nogil:
    """The top 64 bits of the product, made odd if any was lost, so that comparisons with it are exact."""
    cdef uint64_t low, ignored
    cdef uint64_t carried = wide_product(power[1], value, &ignored)
    cdef uint64_t high = wide_product(power[0], value, &low)
    low += carried
    return (high + (low < carried)) | (low > 1)


cdef inline uint64_t shortest_digits(uint64_t bits, int* exponent) noexcept nogil:
    """A positive double as these digits times ten to the `exponent`. They may end in zeros."""
    cdef uint64_t fraction = bits & ((1ULL << 52) - 1)
    cdef int biased = bits >> 52
    cdef uint64_t significand = fraction | (<uint64_t>(biased != 0) << 52)
    cdef int binary = max(biased, 1) - 1075
    # Below a power of two, the neighbour is half as far.
    cdef int lopsided = fraction == 0 and biased > 1
    # These multipliers are log10(2), log10(4/3) and log2(10), in fixed point.
    cdef int decimal = (binary * 1262611 - lopsided * 524031) >> 22
    cdef int shift = binary + ((-decimal * 1741647) >> 19) + 1
    cdef const uint64_t* power = LEADING_BITS[-decimal - LEAST_POWER]
    # In quarters of the last digit: the value, and the ends of the range that is read back as it.
    cdef uint64_t value = scaled(power, (4 * significand) << shift)
    cdef uint64_t lower = scaled(power, (4 * significand - 2 + lopsided) << shift) + (significand & 1)
    cdef uint64_t upper = scaled(power, (4 * significand + 2) << shift) - (significand & 1)
    cdef uint64_t digits = value >> 2, fewer = digits // 10
    cdef uint64_t down = lower <= 4 * digits, up = 4 * digits + 4 <= upper
    cdef uint64_t far_down = lower <= 40 * fewer, far_up = 40 * fewer + 40 <= upper
    # If both neighbours are in range the nearer is taken, but a digit fewer is better. Branches would be mispredicted.
    digits += up & ((down ^ 1) | ((value & 3) + (digits & 1) > 2))
    cdef uint64_t shorter = -((far_down ^ far_up) & (fewer > 0))
    exponent[0] = decimal
    return (10 * (fewer + far_up) & shorter) | (digits & ~shorter)


cdef inline void write_eight(uint32_t number, char* out) noexcept nogil:
    cdef uint32_t high = number // 10000, low = number % 10000
    memcpy(out, DIGIT_PAIRS[high // 100], 2)
    memcpy(out + 2, DIGIT_PAIRS[high % 100], 2)
    memcpy(out + 4, DIGIT_PAIRS[low // 100], 2)
    memcpy(out + 6, DIGIT_PAIRS[low % 100], 2)


cdef inline char* write_whole(uint64_t number, char* out) noexcept nogil:
    """Return the place after the digits."""
    cdef char[40] text
    cdef int start = 20
    while True:
        start -= 1
        text[start], number = c"0" + number % 10, number // 10
        if number == 0:
            break
    memcpy(out, text + start, 20)
    return out + 20 - start


cdef inline char* write_double(double value, char* out) noexcept nogil:
    """Write a finite value as JSON does, with an exponent below 1e-5 and from 1e16 up. Return the place after it."""
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    out[0] = c"-"
    out += bits >> 63
    if value == 0:
        memcpy(out, b"0.0", 3)
        return out + 3
    cdef int exponent, start = 0, end = 17
    cdef uint64_t digits = shortest_digits(bits & ((1ULL << 63) - 1), &exponent)
    # Copies are of a fixed length, which is quick, and so there are zeros to spare after the 17 digits.
    cdef char[48] text
    memset(text + 17, c"0", 31)
    text[0] = c"0" + digits // 10_000_000_000_000_000ULL
    write_eight(digits // 100_000_000 % 100_000_000, text + 1)
    write_eight(digits % 100_000_000, text + 9)
    start = text[0] == c"0"
    while text[start] == c"0":
        start += 1
    while text[end - 1] == c"0":
        end -= 1
    cdef int count = end - start, point = 17 - start + exponent
    if 0 < point <= 16:
        memcpy(out, text + start, 16)
        out[point] = c"."
        memcpy(out + point + 1, text + start + point, 16)
        return out + max(count, point + 1) + 1
    if -5 < point <= 0:
        memcpy(out, b"0.0000", 6)
        memcpy(out + 2 - point, text + start, 17)
        return out + 2 - point + count
    out[0], out[1] = text[start], c"."
    memcpy(out + 2, text + start + 1, 16)
    out += count + (count > 1)
    memcpy(out, b"e-", 2)
    return write_whole(abs(point - 1), out + 1 + (point < 1))
