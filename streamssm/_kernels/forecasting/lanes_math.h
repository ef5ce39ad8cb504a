/* The logarithm and the square root of several doubles at once. See ../simd/lanes.pxd. */
#ifndef STREAMSSM_LANES_MATH_H
#define STREAMSSM_LANES_MATH_H

#include "simd/lanes.h"

#if LANES > 1

typedef uint64_t LaneWords __attribute__((vector_size(32)));

/* For a positive, normal x = 2^k m with m within a factor of root 2 of one: log m = 2 atanh((m - 1) / (m + 1)). */
LANEWISE Lanes lanes_log(Lanes x) {
    LaneWords biased = ((LaneWords)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
    Lanes m = (Lanes)((LaneWords)x - ((biased - 1023) << 52));
    Lanes k = (Lanes)(biased | 0x4330000000000000) - (0x1p52 + 1023);
    Lanes s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
    Lanes low = (2. / 3 + s2 * (2. / 5)) + s4 * (2. / 7 + s2 * (2. / 9));
    Lanes high = (2. / 11 + s2 * (2. / 13)) + s4 * (2. / 15 + s2 * (2. / 17));
    return k * 0.6931471805599453 + s * (2 + s2 * (low + s8 * high));
}

LANEWISE Lanes lanes_sqrt(Lanes x) {
#pragma GCC unroll 1
    for (int i = 0; i < LANES; i++) x[i] = sqrt(x[i]);
    return x;
}

#else

LANEWISE Lanes lanes_log(Lanes x) { return log(x); }
LANEWISE Lanes lanes_sqrt(Lanes x) { return sqrt(x); }

#endif
#endif
