/* Transposing in registers. See matrix_blocks.pxd. */
#ifndef STREAMSSM_COLUMNS_H
#define STREAMSSM_COLUMNS_H

#include "simd/lanes.h"

#if LANES == 4

#if defined(__clang__)
#define PICK(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PICK(a, b, ...) __builtin_shuffle(a, b, (LaneBits){__VA_ARGS__})
#endif

LANEWISE void lanes_turn(Lanes *square) {
    Lanes a = PICK(square[0], square[1], 0, 4, 2, 6), b = PICK(square[0], square[1], 1, 5, 3, 7);
    Lanes c = PICK(square[2], square[3], 0, 4, 2, 6), d = PICK(square[2], square[3], 1, 5, 3, 7);
    square[0] = PICK(a, c, 0, 1, 4, 5), square[1] = PICK(b, d, 0, 1, 4, 5);
    square[2] = PICK(a, c, 2, 3, 6, 7), square[3] = PICK(b, d, 2, 3, 6, 7);
}

#else

LANEWISE void lanes_turn(Lanes *square) {}

#endif
#endif
