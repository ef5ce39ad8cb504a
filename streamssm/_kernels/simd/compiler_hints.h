/* Hints to the compiler, which change no result. See compiler_hints.pxd. */
#ifndef STREAMSSM_HINTS_H
#define STREAMSSM_HINTS_H

/* Clang refuses these attributes on the variable that Cython declares for a result. GCC only warns. */
#if defined(__GNUC__) && !defined(__clang__) && !defined(STREAMSSM_PLAIN)

#pragma GCC diagnostic ignored "-Wattributes"
#if __GNUC__ < 12
#define FLAT __attribute__((flatten, noinline))
#else
/* GCC would vectorise a short triangular loop in place of unrolling it. Before 12, `optimize` drops other flags. */
#define FLAT __attribute__((flatten, noinline, optimize("no-tree-loop-vectorize", "fp-contract=off")))
#endif

#else

#define FLAT

#endif
#endif
