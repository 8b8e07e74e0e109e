/* ---- The hum canceller ----
 *
 * Mains hum costs bits, and after a fixed matrix it could alias into the ECG's band. So each lead
 * has an oscillator, and subtracts two tones, the fundamental and its third harmonic, each as
 * a * cos + b * sin. Over a block of some cycles, the output's first difference, which holds little
 * ECG, is correlated with each tone. That gives the tone's residual, and (a, b) moves by a share of
 * it: block least mean squares (LMS).
 *
 * A residual is clipped at about its mean size, so that a QRS complex cannot make the filter ring.
 * But if three blocks in a row give the same large residual, the hum itself has changed, and (a, b)
 * jumps. If the mains is off its nominal frequency, the fundamental's (a, b) rotates, and the
 * oscillator is retuned to stop that.
 *
 * Amplitudes are in 256ths of a count, once the count of a fine ADC is widened to 1 to 2 uV.
 */
#if ECGCS_MAINS

#define TURN (INT32_C(1) << 28) /* of the phase */
#define SINES 512               /* the table's entries for one turn */
#define INDEX_SHIFT 19          /* from a phase to its entry */
#define MAX_HUM ((INT32_C(1) << 21) - 1)
#define LEAST_CLIP 64
#define CLIP_SHIFT 5     /* the clip follows the residuals of about 2^5 blocks */
#define JUMP_CLIPS 4     /* a residual of so many times the clip is large */
#define SHARE_SHIFT 2    /* of a residual, a quarter is taken */
#define PULL 5000        /* an eighth of a block's rotation goes into the frequency */
#define LEAST_POWER 64   /* in squared counts; far less hum is too little to tune by */
#define MAX_ROTATION 512 /* in one block, in 1024ths of a radian */

#define NOMINAL_ADVANCE ((int32_t)ECGCS_HUM_NOMINAL) /* of the phase, for each sample */
#define MAX_DETUNING ECGCS_HUM_DRIFT                 /* 0.5 Hz */
#ifdef ECGCS_HUM_BLOCK
#define HUM_BLOCK ((int32_t)ECGCS_HUM_BLOCK) /* its samples */
static const int8_t hum_shifts[ECGCS_CHANNELS] = ECGCS_HUM_SHIFTS;
#define HUM_SHIFT(number) hum_shifts[number] /* the low bits that the filter ignores */
#else /* the ecgcs_config.h of release 0.2 */
#define HUM_BLOCK max32(16, 2 * TURN / NOMINAL_ADVANCE)
static const int8_t hum_units[ECGCS_CHANNELS] = ECGCS_HUM_UNITS;
#define HUM_SHIFT(number) max32(0, 1 - hum_units[number])
#endif

/* 2^11 * sin, for a turn and a quarter, so that the cosine needs no wrapping. */
static const int16_t sines[SINES + SINES / 4] IN_FLASH = {
    0, 25, 50, 76, 101, 126, 151, 176, 201, 226, 251, 276, 301, 325, 350, 375, 400, 424, 449, 473,
    498, 522, 546, 571, 595, 619, 642, 666, 690, 714, 737, 760, 784, 807, 830, 853, 876, 898, 921,
    943, 965, 987, 1009, 1031, 1053, 1074, 1096, 1117, 1138, 1159, 1179, 1200, 1220, 1240, 1260,
    1280, 1299, 1318, 1338, 1357, 1375, 1394, 1412, 1430, 1448, 1466, 1483, 1500, 1517, 1534, 1551,
    1567, 1583, 1599, 1614, 1630, 1645, 1660, 1674, 1689, 1703, 1717, 1730, 1743, 1756, 1769, 1782,
    1794, 1806, 1818, 1829, 1840, 1851, 1862, 1872, 1882, 1892, 1901, 1911, 1920, 1928, 1937, 1944,
    1952, 1960, 1967, 1974, 1980, 1987, 1992, 1998, 2003, 2009, 2013, 2018, 2022, 2026, 2029, 2033,
    2035, 2038, 2041, 2042, 2044, 2046, 2047, 2048, 2048, 2048, 2048, 2048, 2047, 2046, 2044, 2042,
    2041, 2038, 2035, 2033, 2029, 2026, 2022, 2018, 2013, 2009, 2003, 1998, 1992, 1987, 1980, 1974,
    1967, 1960, 1952, 1944, 1937, 1928, 1920, 1911, 1901, 1892, 1882, 1872, 1862, 1851, 1840, 1829,
    1818, 1806, 1794, 1782, 1769, 1756, 1743, 1730, 1717, 1703, 1689, 1674, 1660, 1645, 1630, 1614,
    1599, 1583, 1567, 1551, 1534, 1517, 1500, 1483, 1466, 1448, 1430, 1412, 1394, 1375, 1357, 1338,
    1318, 1299, 1280, 1260, 1240, 1220, 1200, 1179, 1159, 1138, 1117, 1096, 1074, 1053, 1031, 1009,
    987, 965, 943, 921, 898, 876, 853, 830, 807, 784, 760, 737, 714, 690, 666, 642, 619, 595, 571,
    546, 522, 498, 473, 449, 424, 400, 375, 350, 325, 301, 276, 251, 226, 201, 176, 151, 126, 101,
    76, 50, 25, 0, -25, -50, -76, -101, -126, -151, -176, -201, -226, -251, -276, -301, -325, -350,
    -375, -400, -424, -449, -473, -498, -522, -546, -571, -595, -619, -642, -666, -690, -714, -737,
    -760, -784, -807, -830, -853, -876, -898, -921, -943, -965, -987, -1009, -1031, -1053, -1074,
    -1096, -1117, -1138, -1159, -1179, -1200, -1220, -1240, -1260, -1280, -1299, -1318, -1338,
    -1357, -1375, -1394, -1412, -1430, -1448, -1466, -1483, -1500, -1517, -1534, -1551, -1567,
    -1583, -1599, -1614, -1630, -1645, -1660, -1674, -1689, -1703, -1717, -1730, -1743, -1756,
    -1769, -1782, -1794, -1806, -1818, -1829, -1840, -1851, -1862, -1872, -1882, -1892, -1901,
    -1911, -1920, -1928, -1937, -1944, -1952, -1960, -1967, -1974, -1980, -1987, -1992, -1998,
    -2003, -2009, -2013, -2018, -2022, -2026, -2029, -2033, -2035, -2038, -2041, -2042, -2044,
    -2046, -2047, -2048, -2048, -2048, -2048, -2048, -2047, -2046, -2044, -2042, -2041, -2038,
    -2035, -2033, -2029, -2026, -2022, -2018, -2013, -2009, -2003, -1998, -1992, -1987, -1980,
    -1974, -1967, -1960, -1952, -1944, -1937, -1928, -1920, -1911, -1901, -1892, -1882, -1872,
    -1862, -1851, -1840, -1829, -1818, -1806, -1794, -1782, -1769, -1756, -1743, -1730, -1717,
    -1703, -1689, -1674, -1660, -1645, -1630, -1614, -1599, -1583, -1567, -1551, -1534, -1517,
    -1500, -1483, -1466, -1448, -1430, -1412, -1394, -1375, -1357, -1338, -1318, -1299, -1280,
    -1260, -1240, -1220, -1200, -1179, -1159, -1138, -1117, -1096, -1074, -1053, -1031, -1009, -987,
    -965, -943, -921, -898, -876, -853, -830, -807, -784, -760, -737, -714, -690, -666, -642, -619,
    -595, -571, -546, -522, -498, -473, -449, -424, -400, -375, -350, -325, -301, -276, -251, -226,
    -201, -176, -151, -126, -101, -76, -50, -25, 0, 25, 50, 76, 101, 126, 151, 176, 201, 226, 251,
    276, 301, 325, 350, 375, 400, 424, 449, 473, 498, 522, 546, 571, 595, 619, 642, 666, 690, 714,
    737, 760, 784, 807, 830, 853, 876, 898, 921, 943, 965, 987, 1009, 1031, 1053, 1074, 1096, 1117,
    1138, 1159, 1179, 1200, 1220, 1240, 1260, 1280, 1299, 1318, 1338, 1357, 1375, 1394, 1412, 1430,
    1448, 1466, 1483, 1500, 1517, 1534, 1551, 1567, 1583, 1599, 1614, 1630, 1645, 1660, 1674, 1689,
    1703, 1717, 1730, 1743, 1756, 1769, 1782, 1794, 1806, 1818, 1829, 1840, 1851, 1862, 1872, 1882,
    1892, 1901, 1911, 1920, 1928, 1937, 1944, 1952, 1960, 1967, 1974, 1980, 1987, 1992, 1998, 2003,
    2009, 2013, 2018, 2022, 2026, 2029, 2033, 2035, 2038, 2041, 2042, 2044, 2046, 2047, 2048, 2048};
#define SINE(at) ((int32_t)(int16_t)WORD_AT(at))
#define COSINE(at) SINE((at) + SINES / 4)

/* Move a tone's amplitudes, up to `most`, by its block's sums. The first difference is undone
 * by (1 - j * cot(w / 2)) / 2, where w is the tone's advance. */
NOINLINE void learn_tone(ecgcs_tone *tone, int32_t cotangent, int32_t most)
{
    int32_t i, residuals[2], size, change, clip = max32(LEAST_CLIP, tone->clip);
    int32_t limit = NOMINAL_ADVANCE < TURN / 6 ? clip >> 1 : clip; /* its blocks come more often */
    int jumps;
    residuals[0] = tone->sums[0] / (8 * HUM_BLOCK) - ((tone->sums[1] >> 7) * cotangent >> 4);
    residuals[1] = tone->sums[1] / (8 * HUM_BLOCK) + ((tone->sums[0] >> 7) * cotangent >> 4);
    size = abs32(residuals[0]) + abs32(residuals[1]);
    change = abs32(residuals[0] - tone->residuals[0]) + abs32(residuals[1] - tone->residuals[1]);
    tone->alike = size > JUMP_CLIPS * clip && 2 * change < size ? tone->alike + 1 : 0;
    jumps = tone->alike == 2;
    tone->clip = clip + ((min32(size, 2 * clip) - clip) >> CLIP_SHIFT);
    UNROLLED
    for (i = 0; i < 2; i++) {
        int32_t move = jumps ? residuals[i] : clamp(residuals[i], -limit, limit) >> SHARE_SHIFT;
        tone->amplitudes[i] = clamp(tone->amplitudes[i] + move, -most, most);
        tone->residuals[i] = jumps ? 0 : residuals[i];
        tone->sums[i] = 0;
    }
}

/* Return cot(w / 2) * 256 / HUM_BLOCK for an advance w. A parabola stands in for its sine. */
INLINE int32_t cotangent_of(int32_t advance)
{
    const int32_t whole = INT32_C(1) << 14, turn = max32(1, advance >> 14);
    return clamp(326 * (whole - 2 * turn) / ((turn * (whole - turn) >> 12) + 1) / HUM_BLOCK, -127,
                 127);
}

/* Move the oscillator's frequency by a share of the angle through which (a, b) has rotated. */
INLINE void retune(ecgcs_hum *h)
{
    int32_t a = h->tones[0].amplitudes[0] >> 8, b = h->tones[0].amplitudes[1] >> 8;
    int32_t turned = a * h->old_b - b * h->old_a;
    int32_t power = a * a + b * b + h->old_a * h->old_a + h->old_b * h->old_b + LEAST_POWER;
    int32_t rotation = power >> 16 ? turned / (power >> 11) : turned * 2048 / power;
    h->detuning += clamp(rotation, -MAX_ROTATION, MAX_ROTATION) * PULL / HUM_BLOCK;
    h->detuning = clamp(h->detuning, -MAX_DETUNING, MAX_DETUNING);
    h->old_a = a;
    h->old_b = b;
}

/* Learn both tones, and retune. */
NOINLINE void finish_hum_block(ecgcs_hum *h)
{
    const int32_t *own = h->tones[0].amplitudes, tuned = NOMINAL_ADVANCE + h->detuning;
    const int32_t alias = min32(3 * tuned & (TURN - 1), -3 * tuned & (TURN - 1));
    int32_t most;
    learn_tone(h->tones, cotangent_of(NOMINAL_ADVANCE), MAX_HUM);
    most = max32(abs32(own[0]), abs32(own[1])) >> 1; /* so without hum, it leaves the ECG alone */
    /* It may alias among the P and T waves, or onto the fundamental, which then takes it along. */
    if (alias < NOMINAL_ADVANCE >> 2 || abs32(alias - tuned) < MAX_DETUNING) most = 0;
    learn_tone(h->tones + 1, cotangent_of(3 * NOMINAL_ADVANCE & (TURN - 1)), most);
    h->taken = 0;
    retune(h);
}

/* Return one lead's next sample less the hum. */
INLINE int32_t cancel_hum(ecgcs_hum *h, int32_t shift, int32_t x)
{
    /* This keeps a block's sums below 2^29. */
    const int32_t limit = INT32_C(1) << bit_length((UINT32_C(1) << 17) / (uint32_t)HUM_BLOCK);
    const uint32_t phase = h->phase += (uint32_t)(NOMINAL_ADVANCE + h->detuning);
    const int16_t *first = sines + (phase >> INDEX_SHIFT & (SINES - 1));
    const int16_t *third = sines + (3 * phase >> INDEX_SHIFT & (SINES - 1));
    const int32_t waves[2][2] = {{COSINE(first), SINE(first)}, {COSINE(third), SINE(third)}};
    int32_t i, y, difference, hum = 0;
    if (x == ECGCS_MISSING) {
        h->has_last = 0;
        return x;
    }
    UNROLLED
    for (i = 0; i < 4; i++) hum += (h->tones[i / 2].amplitudes[i % 2] >> 4) * waves[i / 2][i % 2];
    y = x - (((hum >> (14 - shift)) + 1) >> 1);
    difference = clamp((y >> shift) - h->last, -limit, limit - 1);
    h->last = y >> shift;
    if (h->has_last) {
        UNROLLED
        for (i = 0; i < 4; i++) h->tones[i / 2].sums[i % 2] += difference * waves[i / 2][i % 2];
        if (++h->taken == HUM_BLOCK) finish_hum_block(h);
    } else {
        h->has_last = 1;
    }
    return clamp(y, -ADC_LIMIT, ADC_LIMIT - 1);
}

#define without_hum(e, number, x) cancel_hum(&(e)->channels[number].hum, HUM_SHIFT(number), x)

/* Start anew, as after lost samples, when the hum's phase is unknown. */
INLINE void forget_hum(ecgcs_encoder *e)
{
    size_t number, i;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        volatile uint8_t *bytes = (volatile uint8_t *)e->channels[number].hum.tones; /* no memset */
        for (i = 0; i < 2 * sizeof(ecgcs_tone); i++) bytes[i] = 0;
    }
}

#else /* no canceller */

#define without_hum(e, number, x) (x)
#define forget_hum(e) ((void)0)

#endif
