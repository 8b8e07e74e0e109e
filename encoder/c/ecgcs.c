/* See ecgcs.h for the design, and docs/format.md in ecgcs for the stream. MIT licence. */
#include "ecgcs.h"

#define BLOCK 0
#define SPARSE 1
#define BERNOULLI 2
#define GAUSSIAN 3
#define DCT 4
#define ADAPTIVE 5

#define LIMIT (INT32_C(1) << (ECGCS_ADC_BITS - 1))
#define WINDOW ((int32_t)ECGCS_WINDOW)

/* The usual path through a sample or a row stays free of calls; the rare ones stay out of it. */
#ifdef __GNUC__
#define USUAL static inline __attribute__((always_inline))
#define RARE static __attribute__((noinline))
#else
#define USUAL static inline
#define RARE static
#endif

#if defined(__clang__)
#define COLD static __attribute__((noinline, minsize))
#else
#define COLD RARE
#endif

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
static const int32_t full_steps[ECGCS_CHANNELS] = ECGCS_STEPS;
static const uint16_t bounds[] IN_FLASH = ECGCS_BOUNDS;

USUAL int32_t least(int32_t a, int32_t b) { return a < b ? a : b; }
USUAL int32_t most(int32_t a, int32_t b) { return a > b ? a : b; }
USUAL int32_t clamp(int32_t value, int32_t low, int32_t high)
{
    return least(most(value, low), high);
}
USUAL int32_t magnitude(int32_t value) { return value < 0 ? -value : value; }

USUAL uint32_t bit_length(uint32_t value)
{
#if defined(__GNUC__) && (defined(__ARM_FEATURE_CLZ) || defined(__riscv_zbb) || \
                          defined(__XTENSA__) || defined(__x86_64__))
    return value ? 32u - (uint32_t)__builtin_clz(value) : 0u;
#else /* most values are small, so this beats the compiler's library */
    uint32_t bits = value != 0;
    for (; value > 15; value >>= 4) bits += 4;
    return bits + (UINT32_C(0xFFFFAA50) >> 2 * value & 3);
#endif
}

/* `ecgcs firmware export` puts these stages in place, so that firmware gets one file. Each
 * matrix defines start_run, push_frame, position_of and resize. */
#include "coder.c"
#include "control.c"
#if ECGCS_MAINS
#include "mains.c"
#endif
#if ECGCS_MATRIX == ADAPTIVE
#include "steps.c"
#include "reference_leads.c"
#include "nodes.c"
#include "groups.c"
#else
#include "rows.c"
#include "windows.c"
#endif
#include "calls.c"
