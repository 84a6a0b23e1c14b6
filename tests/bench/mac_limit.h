/*
 * Eight multiplies and eight adds per vector of message, with no load, shift or reduction.
 * Without the outer unrolling, the loop's speed depends on where the linker puts it.
 */
#ifndef BENCH_MAC_LIMIT_H
#define BENCH_MAC_LIMIT_H

#define BENCH_MULTIPLY_AND_ADD(vector, bytes)                                                      \
    do {                                                                                           \
        vector sums[8] = {0};                                                                      \
        vector factor = {3};                                                                       \
        size_t steps = (bytes) / sizeof(vector);                                                   \
        _Pragma("GCC unroll 8") for (size_t step = 0; step < steps; step++)                        \
        {                                                                                          \
            _Pragma("GCC unroll 8") for (int i = 0; i < 8; i++)                                    \
            {                                                                                      \
                vector product;                                                                    \
                __asm__ volatile("vpmuludq %2, %2, %1; vpaddq %1, %0, %0"                          \
                                 : "+x"(sums[i]), "=&x"(product)                                   \
                                 : "x"(factor));                                                   \
            }                                                                                      \
        }                                                                                          \
    } while (0)

#endif
