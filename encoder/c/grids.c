/* ---- The grid of a fine error bound ----
 *
 * A sample's error is the sum of five errors of the transform, so the step must be far finer than
 * the bound. Under a fine bound, a group may therefore go "on the grid": its samples are rounded to
 * multiples of an odd number of counts, and the transform gives those exactly. Now and then a group
 * is coded both ways, and the lead changes over once that has come to be worth its cost.
 */

#if ECGCS_HAS_GRIDS

#define FULL_REACH_UV 13 /* no larger bound gives a wider grid */

static const int32_t described_grids[ECGCS_CHANNELS] = ECGCS_GRIDS;

/* Give a lead the widest grid that keeps an error bound. */
INLINE void set_grid(ecgcs_channel *c, int32_t number, uint32_t microvolts)
{
    /* Each lead's counts for 1 uV, with 8 fractional bits, and the most that a sample may move. */
    static const int32_t scales[ECGCS_CHANNELS][2] = ECGCS_GRID_SCALES;
    int32_t reach = min32((int32_t)microvolts, FULL_REACH_UV) * scales[number][0] >> 8;
    c->grid = 2 * min32(reach, scales[number][1]) + 1;
}

/* The later stages reach these fields through macros, since other configurations lack them. */
#define grid_of(c) ((c)->grid)
#define is_on_grid(c) ((c)->on_grid)
#define was_on_grid(c) ((c)->sent_on_grid)
#define has_new_grid(c) ((c)->grid != (c)->sent_grid)
#define start_grid(c, number) ((c)->grid = described_grids[number])
#define leave_grid(c) ((c)->on_grid = 0)
#define reset_sent_grid(c, number) ((c)->sent_grid = described_grids[number], (c)->sent_on_grid = 0)
#define commit_grid(c) ((c)->sent_grid = (c)->grid, (c)->sent_on_grid = (c)->on_grid)

#else /* no grids */

#define set_grid(c, number, microvolts) ((void)0)
#define grid_of(c) 1
#define is_on_grid(c) 0
#define was_on_grid(c) 0
#define has_new_grid(c) 0
#define start_grid(c, number) ((void)0)
#define leave_grid(c) ((void)0)
#define reset_sent_grid(c, number) ((void)0)
#define commit_grid(c) ((void)0)

#endif

/* Return the step, or on the grid the step that is about as coarse. */
#define scale_of(c) (is_on_grid(c) ? grid_of(c) * 16 : (c)->step)

/* Return how far a value lies above the nearest multiple of `size`. */
INLINE int32_t off_grid(int32_t value, int32_t size)
{
    int32_t rest = (value + (size >> 1)) % size;
    return (rest < 0 ? rest + size : rest) - (size >> 1);
}
