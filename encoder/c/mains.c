/* ---- The hum canceller ----
 *
 * Mains hum costs bits, and after a fixed matrix it could alias into the ECG's band. So each lead
 * has an oscillator, and subtracts a * cos + b * sin. a and b adapt by least mean squares (LMS) on
 * the output's first difference, which holds little ECG. That error is clipped at about twice its
 * mean size, so that a QRS complex cannot make the filter ring. If the mains is off its nominal
 * frequency, the vector (a, b) rotates, and the oscillator is retuned to stop that.
 *
 * Amplitudes are in a unit near 1 uV, whatever the ADC: a count is 2^unit of them.
 */
#if ECGCS_MAINS

#define TURN (UINT32_C(1) << 28) /* of the phase */
#define MAX_HUM (INT32_C(1) << 27)
#define MAX_ROTATION 512 /* between two retunings, in 1024ths of a radian */
#define MIN_CLIP (8 << 8)
#define MAX_CLIP (INT32_C(1) << 19)
#define MAX_DIFFERENCE 2048 /* in counts; it keeps the change of unit from overflowing */

#define NOMINAL_ADVANCE ECGCS_HUM_NOMINAL /* of the phase, for each sample */
#define MAX_DETUNING ECGCS_HUM_DRIFT      /* 0.5 Hz */
#define SAMPLES_PER_UPDATE ECGCS_HUM_EVERY
#define LMS_GAIN ECGCS_HUM_GAIN
#define UPDATES_PER_RETUNING ECGCS_HUM_LESSONS
#define RETUNING_GAIN ECGCS_HUM_PULL

static const int8_t hum_units[ECGCS_CHANNELS] = ECGCS_HUM_UNITS;

/* Return 2^14 * sin, to a part in a thousand, as a blend of a parabola and its square. */
INLINE int32_t sine(uint32_t phase)
{
    int32_t x = (int32_t)(phase >> 12) & 0x7FFF, y = x * (INT32_C(0x8000) - x) >> 14;
    y -= (y - (y * y >> 14)) * 3686 >> 14;
    return phase & TURN >> 1 ? -y : y;
}

/* Move the oscillator's frequency by the angle through which (a, b) has rotated. */
NOINLINE void retune(ecgcs_hum *h)
{
    int32_t a = h->a >> 14, b = h->b >> 14;
    int32_t rotation = (a * h->old_b - b * h->old_a) / (((a * a + b * b) >> 10) + 2);
    h->detuning += clamp(rotation, -MAX_ROTATION, MAX_ROTATION) * RETUNING_GAIN >> 4;
    h->detuning = clamp(h->detuning, -MAX_DETUNING, MAX_DETUNING);
    h->old_a = a;
    h->old_b = b;
}

/* Make one LMS update from the output `y`, and retune when that is due. */
INLINE void update_hum(ecgcs_hum *h, int32_t unit, int32_t y, int32_t cosine, int32_t sin)
{
    if (h->update) {
        int32_t error = y - h->last, clip = max32(h->clip, MIN_CLIP);
        error = unit > 0 ? clamp(error, -MAX_DIFFERENCE, MAX_DIFFERENCE) * (INT32_C(1) << unit)
                         : error >> -unit;
        error = clamp(error, -(clip >> 8), clip >> 8);
        h->clip = min32(MAX_CLIP, clip + (((abs32(error) << 9) - clip) >> 7));
        h->a += (error * (cosine - h->last_cos) >> 8) * LMS_GAIN >> 4;
        h->b += (error * (sin - h->last_sin) >> 8) * LMS_GAIN >> 4;
        h->a = clamp(h->a, -MAX_HUM, MAX_HUM - 1);
        h->b = clamp(h->b, -MAX_HUM, MAX_HUM - 1);
    }
    h->last = y;
    h->last_cos = cosine;
    h->last_sin = sin;
    if (h->update == UPDATES_PER_RETUNING) {
        h->update = 0;
        retune(h);
    }
    h->update++;
}

/* Return one lead's next sample less the hum. */
INLINE int32_t cancel_hum(ecgcs_hum *h, int32_t unit, int32_t x)
{
    int32_t cosine, sin, y;
    h->phase += (uint32_t)(NOMINAL_ADVANCE + h->detuning);
    if (x == ECGCS_MISSING) {
        h->update = 0;
        return x;
    }
    cosine = sine(h->phase + (TURN >> 2));
    sin = sine(h->phase);
    y = x - (((((h->a >> 13) * cosine + (h->b >> 13) * sin) >> (13 + unit)) + 1) >> 1);
    if (SAMPLES_PER_UPDATE == 1 || ++h->wait == SAMPLES_PER_UPDATE) {
        h->wait = 0;
        update_hum(h, unit, y, cosine, sin);
    }
    return clamp(y, -ADC_LIMIT, ADC_LIMIT - 1);
}

#define without_hum(e, number, x) cancel_hum(&(e)->channels[number].hum, hum_units[number], x)

/* Start anew, as after lost samples, when the hum's phase is unknown. */
INLINE void forget_hum(ecgcs_encoder *e)
{
    uint32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number++)
        e->channels[number].hum.a = e->channels[number].hum.b = 0;
}

#else /* no canceller */

#define without_hum(e, number, x) (x)
#define forget_hum(e) ((void)0)

#endif
