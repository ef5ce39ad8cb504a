/* Arithmetic on two doubles at once, which every 64-bit processor has. See pairs.pxd. */
#ifndef STREAMSSM_PAIRS_H
#define STREAMSSM_PAIRS_H

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) && !defined(STREAMSSM_PLAIN)

#define PAIR 2
typedef double Pair __attribute__((vector_size(16)));
typedef int32_t PairFlags __attribute__((vector_size(16)));

static inline Pair pair_both(double x) { return (Pair){x, x}; }
static inline Pair pair_take(const double *at, ptrdiff_t apart) {
    /* Volatile, or GCC loads a neighbour too, and must then wait for two stores to reach the cache. */
    const volatile double *each = at;
    return __builtin_constant_p(apart) && apart == 1 ? (Pair){at[0], at[1]} : (Pair){each[0], each[apart]};
}
static inline void pair_put(double *at, ptrdiff_t apart, Pair x) { at[apart] = x[1], at[0] = x[0]; }
static inline double pair_first(Pair x) { return x[0]; }
static inline double pair_second(Pair x) { return x[1]; }
static inline PairFlags pair_at_most(Pair a, Pair b) { return (PairFlags)(a <= b); }
static inline PairFlags pair_equal(Pair a, Pair b) { return (PairFlags)(a == b); }
static inline int pair_all(PairFlags flags) { return (flags[0] & flags[2]) != 0; }
static inline Pair pair_choose(PairFlags flags, Pair then, Pair otherwise) {
    return (Pair)((flags & (PairFlags)then) | (~flags & (PairFlags)otherwise));
}

#else

#define PAIR 1
typedef double Pair;
typedef int PairFlags;

static __inline Pair pair_both(double x) { return x; }
static __inline Pair pair_take(const double *at, ptrdiff_t apart) { return at[0]; }
static __inline void pair_put(double *at, ptrdiff_t apart, Pair x) { at[0] = x; }
static __inline double pair_first(Pair x) { return x; }
static __inline double pair_second(Pair x) { return x; }
static __inline PairFlags pair_at_most(Pair a, Pair b) { return a <= b; }
static __inline PairFlags pair_equal(Pair a, Pair b) { return a == b; }
static __inline int pair_all(PairFlags flags) { return flags; }
static __inline Pair pair_choose(PairFlags flags, Pair then, Pair otherwise) { return flags ? then : otherwise; }

#endif
#endif
