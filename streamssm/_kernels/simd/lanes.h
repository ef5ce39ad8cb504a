/* Arithmetic on several doubles at once. See lanes.pxd. */
#ifndef STREAMSSM_LANES_H
#define STREAMSSM_LANES_H

#include <math.h>
#include <stdint.h>

/* Compiled twice, and chosen when the module loads. Neither version fuses a product with a sum, so both
   give the same bits. `flatten` is needed as well as wanted: the two pass vectors in different ways. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && !defined(STREAMSSM_PLAIN)
#define WIDE __attribute__((target_clones("avx2", "default"), flatten))
#else
#define WIDE
#endif

#if defined(__GNUC__) && !defined(STREAMSSM_PLAIN)

#define LANES 4
typedef double Lanes __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t LaneBits __attribute__((vector_size(32)));
#define LANEWISE static inline __attribute__((always_inline))

LANEWISE void lanes_prefetch(const double *source, int64_t count) {
    for (int64_t i = 0; i < count; i += 8) __builtin_prefetch(source + i);
}

#if defined(__clang__)
LANEWISE Lanes lanes_all(double x) { return (Lanes){x, x, x, x}; }
#else
/* In a clone, GCC makes one broadcast of this, and two shuffles of the plain form. */
LANEWISE Lanes lanes_all(double x) { return __builtin_shuffle((Lanes){x}, (LaneBits){0, 0, 0, 0}); }
#endif

LANEWISE double lanes_sum(Lanes x) { return (x[0] + x[2]) + (x[1] + x[3]); }

LANEWISE Lanes lanes_if_less(Lanes a, Lanes b, Lanes then, Lanes otherwise) {
    LaneBits less = a < b;
    return (Lanes)((less & (LaneBits)then) | (~less & (LaneBits)otherwise));
}

/* Only as a loop does this become one instruction. */
LANEWISE Lanes lanes_max(Lanes a, Lanes b) {
    Lanes larger = a;
#pragma GCC unroll 1
    for (int i = 0; i < LANES; i++) larger[i] = b[i] > a[i] ? b[i] : a[i];
    return larger;
}

LANEWISE double lanes_largest(Lanes x) {
    x = lanes_max(x, (Lanes){x[2], x[3], x[0], x[1]});
    return lanes_max(x, (Lanes){x[1], x[0], x[3], x[2]})[0];
}

LANEWISE Lanes lanes_load_up_to(const double *source, int64_t count, double filler) {
    if (__builtin_expect(count >= LANES, 1)) return *(const Lanes *)source;
    return (Lanes){source[0], count > 1 ? source[1] : filler, count > 2 ? source[2] : filler, filler};
}

LANEWISE void lanes_store_up_to(double *target, int64_t count, Lanes x) {
    if (__builtin_expect(count >= LANES, 1)) {
        *(Lanes *)target = x;
        return;
    }
    if (count > 0) target[0] = x[0];
    if (count > 1) target[1] = x[1];
    if (count > 2) target[2] = x[2];
}

/* exp(x) = 2^k exp(r), with |r| at most half of log 2, where Taylor's series is exact by its 13th power. */
LANEWISE Lanes lanes_exp(Lanes x) {
    const double rounder = 0x1.8p52;
    Lanes rounded = x * 1.4426950408889634 + rounder, k = rounded - rounder;
    Lanes r = (x - k * 0x1.62e42feep-1) - k * 0x1.a39ef35793c76p-33, r2 = r * r, r4 = r2 * r2;
    Lanes low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    Lanes middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    Lanes high = (1. / 3628800 + r * (1. / 39916800)) + r2 * (1. / 479001600 + r * (1. / 6227020800));
    Lanes half_power = (Lanes)(((LaneBits)rounded + 1022) << 52);
    Lanes value = (2 + 2 * (r + r2 * (low + r4 * (middle + r4 * high)))) * half_power;
    value = lanes_if_less(lanes_all(710), x, lanes_all(INFINITY), value);
    return lanes_if_less(x, lanes_all(-708), lanes_all(0), value);
}

#else

#define LANES 1
typedef double Lanes;
#define LANEWISE static __inline

LANEWISE void lanes_prefetch(const double *source, int64_t count) {}
LANEWISE Lanes lanes_all(double x) { return x; }
LANEWISE double lanes_sum(Lanes x) { return x; }
LANEWISE Lanes lanes_if_less(Lanes a, Lanes b, Lanes then, Lanes otherwise) { return a < b ? then : otherwise; }
LANEWISE Lanes lanes_max(Lanes a, Lanes b) { return b > a ? b : a; }
LANEWISE double lanes_largest(Lanes x) { return x; }
LANEWISE Lanes lanes_load_up_to(const double *source, int64_t count, double filler) { return *source; }
LANEWISE void lanes_store_up_to(double *target, int64_t count, Lanes x) { if (count > 0) *target = x; }
LANEWISE Lanes lanes_exp(Lanes x) { return x < -708 ? 0 : exp(x); }

#endif

LANEWISE Lanes lanes_load(const double *source) { return *(const Lanes *)source; }
LANEWISE void lanes_store(double *target, Lanes x) { *(Lanes *)target = x; }

#endif
