/* Hints to the compiler, which change no result. See compiler_hints.pxd. */
#ifndef STREAMSSM_HINTS_H
#define STREAMSSM_HINTS_H

#if defined(__GNUC__) && !defined(STREAMSSM_PLAIN)

/* Cython declares the variable for a result with the function's type, where the attributes mean nothing. */
#pragma GCC diagnostic ignored "-Wattributes"
#if defined(__clang__) || __GNUC__ < 12
#define FLAT __attribute__((flatten, noinline))
#else
/* GCC would vectorise a short triangular loop in place of unrolling it. Before 12, `optimize` drops other flags. */
#define FLAT __attribute__((flatten, noinline, optimize("no-tree-loop-vectorize", "fp-contract=off")))
#endif

#else

#define FLAT

#endif
#endif
