/* The ecgcs encoder. ecgcs.h describes its calls; docs/format.md and docs/format-2.md in ecgcs
 * specify the stream. MIT licence.
 *
 * A frame is one sample of each channel (or lead), and a window is ECGCS_WINDOW frames. Each
 * channel's window x is multiplied by a matrix. The results, one for each row of the matrix, are
 * the measurements. They are quantised to code words, which are range coded into packets. No state
 * passes from one packet to the next, so a lost packet costs only its own samples.
 *
 * The stages follow in this order, and each opens with its own explanation:
 *
 *   all matrices      the range coder; headers, descriptions and statements; the hum canceller
 *   adaptive matrix   the grid; the step; the Haar transform; reference leads; symbols; groups to packets
 *   fixed matrices    measurements to packets; samples to measurements
 *   all matrices      the calls of ecgcs.h
 *
 * Throughout, `e` is the encoder, `c` one of its channels, and `number` that channel's index.
 * Settings are constants, so a plain `if` on one costs nothing. `#if` is needed only around code
 * whose fields or tables do not exist in every configuration.
 */
#include "ecgcs.h"

#ifndef ECGCS_SALTED /* the first release's ecgcs_config.h lacks these, which only format 2 uses */
#define ECGCS_SALTED 0
#define ECGCS_LEAST_PAYLOAD ECGCS_PAYLOAD
#define ECGCS_FULL_BITS 0
#define ECGCS_HOLE_BITS 1
#endif

/* The values of ECGCS_MATRIX. */
#define BLOCK 0
#define SPARSE 1
#define BERNOULLI 2
#define GAUSSIAN 3
#define DCT 4
#define ADAPTIVE ECGCS_MATRIX_ADAPTIVE

#define ADC_LIMIT (INT32_C(1) << (ECGCS_ADC_BITS - 1)) /* samples are within +-ADC_LIMIT */
#define WINDOW ((int32_t)ECGCS_WINDOW)
#define GROUP 16 /* the samples that the adaptive matrix transforms together */

/* Inlining is chosen explicitly. INLINE keeps the path of every sample free of calls, and NOINLINE
 * keeps larger or rarer work out of that path. MINSIZE is NOINLINE for code that runs so seldom
 * that only its size matters. */
#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#define NOINLINE static __attribute__((noinline))
#else
#define INLINE static inline
#define NOINLINE static
#endif

#if defined(__clang__)
#define MINSIZE static __attribute__((noinline, minsize))
#else
#define MINSIZE NOINLINE
#endif

/* Unroll the next loop, so that its indices become constants. */
#if defined(__clang__)
#define UNROLLED _Pragma("unroll")
#elif defined(__GNUC__) && __GNUC__ >= 8 && __SIZEOF_INT__ == 4
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif

/* An AVR reads its flash by other instructions than its RAM. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define IN_FLASH PROGMEM
#define BYTE_AT(address) pgm_read_byte(address)
#define WORD_AT(address) pgm_read_word(address)
#else
#define IN_FLASH
#define BYTE_AT(address) (*(const uint8_t *)(address))
#define WORD_AT(address) (*(address))
#endif

const volatile uint8_t ECGCS_CONFIG_MARK = 0;
/* Each channel's step, as the description states it. */
static const int32_t full_steps[ECGCS_CHANNELS] = ECGCS_STEPS;
/* The range coder's cumulative frequencies: for each context, the bounds of its symbols. */
static const uint16_t bounds[] IN_FLASH = ECGCS_BOUNDS;

INLINE int32_t min32(int32_t a, int32_t b) { return a < b ? a : b; }
INLINE int32_t max32(int32_t a, int32_t b) { return a > b ? a : b; }
INLINE int32_t clamp(int32_t value, int32_t low, int32_t high)
{
    return min32(max32(value, low), high);
}
INLINE int32_t abs32(int32_t value) { return value < 0 ? -value : value; }

/* Return the number of bits that `value` needs; 0 for 0. */
INLINE uint32_t bit_length(uint32_t value)
{
#if defined(__GNUC__) && (defined(__ARM_FEATURE_CLZ) || defined(__riscv_zbb) || \
                          defined(__XTENSA__) || defined(__x86_64__))
    return value ? 32u - (uint32_t)__builtin_clz(value) : 0u;
#else /* most values are small, so this beats the compiler's library */
    const uint32_t log2_of_nibbles = UINT32_C(0xFFFFAA50); /* two bits for each of 0 to 15 */
    uint32_t bits = value != 0;
    for (; value > 15; value >>= 4) bits += 4;
    return bits + (log2_of_nibbles >> 2 * value & 3);
#endif
}

/* `ecgcs firmware export` puts these stages in place, so that firmware gets one file. Each
 * kind of matrix defines start_run, push_frame, push_group, position_of, resize and
 * set_max_error, on which the calls of ecgcs.h are built. */
#include "coder.c"
#include "control.c"
#include "mains.c"
#if ECGCS_MATRIX == ADAPTIVE
#include "grids.c"
#include "steps.c"
#include "haar.c"
#include "reference_leads.c"
#include "nodes.c"
#include "groups.c"
#else
#include "rows.c"
#include "windows.c"
#endif
#include "calls.c"
