/* ---- The hum canceller; mains.py explains it ---- */

#define TURN (UINT32_C(1) << 28)
#define LARGEST_HUM (INT32_C(1) << 27)

static const int8_t hum_units[ECGCS_CHANNELS] = ECGCS_HUM_UNITS;

USUAL int32_t sine(uint32_t phase)
{
    int32_t x = (int32_t)(phase >> 12) & 0x7FFF, y = x * (INT32_C(0x8000) - x) >> 14;
    y -= (y - (y * y >> 14)) * 3686 >> 14;
    return phase & TURN >> 1 ? -y : y;
}

RARE void retune(ecgcs_hum *h)
{
    int32_t a = h->a >> 14, b = h->b >> 14;
    int32_t turned = (a * h->old_b - b * h->old_a) / (((a * a + b * b) >> 10) + 2);
    h->offset += clamp(turned, -512, 512) * ECGCS_HUM_PULL >> 4;
    h->offset = clamp(h->offset, -ECGCS_HUM_DRIFT, ECGCS_HUM_DRIFT);
    h->old_a = a;
    h->old_b = b;
}

USUAL void learn_hum(ecgcs_hum *h, int32_t unit, int32_t y, int32_t cosine, int32_t sin)
{
    if (h->lesson) {
        int32_t error = y - h->last, clip = most(h->clip, 8 << 8);
        error = unit > 0 ? clamp(error, -2048, 2048) * (INT32_C(1) << unit) : error >> -unit;
        error = clamp(error, -(clip >> 8), clip >> 8);
        h->clip = least(INT32_C(1) << 19, clip + (((magnitude(error) << 9) - clip) >> 7));
        h->a += (error * (cosine - h->last_cos) >> 8) * ECGCS_HUM_GAIN >> 4;
        h->b += (error * (sin - h->last_sin) >> 8) * ECGCS_HUM_GAIN >> 4;
        h->a = clamp(h->a, -LARGEST_HUM, LARGEST_HUM - 1);
        h->b = clamp(h->b, -LARGEST_HUM, LARGEST_HUM - 1);
    }
    h->last = y;
    h->last_cos = cosine;
    h->last_sin = sin;
    if (h->lesson == ECGCS_HUM_LESSONS) {
        h->lesson = 0;
        retune(h);
    }
    h->lesson++;
}

/* Return one lead's next sample less the hum. */
USUAL int32_t cancel_hum(ecgcs_hum *h, int32_t unit, int32_t x)
{
    int32_t cosine, sin, y;
    h->phase += (uint32_t)(ECGCS_HUM_NOMINAL + h->offset);
    if (x == ECGCS_MISSING) {
        h->lesson = 0;
        return x;
    }
    cosine = sine(h->phase + (TURN >> 2));
    sin = sine(h->phase);
    y = x - (((((h->a >> 13) * cosine + (h->b >> 13) * sin) >> (13 + unit)) + 1) >> 1);
    if (ECGCS_HUM_EVERY == 1 || ++h->wait == ECGCS_HUM_EVERY) {
        h->wait = 0;
        learn_hum(h, unit, y, cosine, sin);
    }
    return clamp(y, -LIMIT, LIMIT - 1);
}
