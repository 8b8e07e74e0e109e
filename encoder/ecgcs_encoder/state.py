"""The layout of the encoder's memory.

All state lives in two flat arrays, so that the same plain functions run on MicroPython without
allocating, and can be compiled by numba on a host. The other modules name their arguments alike:

    mem    32-bit integers: the working memory of haar.py, the shared fields, each channel's
           fields, and then for a fixed matrix its sums and the coder's table
    buf    bytes: the open packets, the description, and a queue of finished packets, each behind
           its length
    ch     where one channel's fields start in `mem`, so that its step is `mem[ch + state.STEP]`
    head   the `ch` of a bundle's first lead; a bundle is the leads that share packets

A field whose name ends in _AT holds an index into one of the arrays.
"""

# Values of SALT other than a salt.
NO_SALT = -1
SALT_PENDING = -2  # the run's first packet will give it
# The value of RANGE while no packet is open.
CLOSED = 0

# For each node of the group that is being coded. They follow the working memory of haar.py.
TRUE_VALUE = 81
STEEPNESS = 97  # the size of its prediction, which helps to choose its context

# Fixed at set-up. Config describes those that it has too.
FORMAT = 113
MATRIX = 114
WINDOW = 115
ROWS = 116
CHANNELS = 117
SPREAD = 118
STREAMING = 119
ADC_BITS = 120
MIDPOINT = 121  # subtracted from each sample, to make it signed
SHIFT = 122
RECENT_SHIFT = 123  # RECENT spans about 2**RECENT_SHIFT code words
BOUNDS_AT = 124  # the coder's table for a fixed matrix
PEAK_STEPS = 125  # a fixed matrix's step shrinks to keep a small peak at this many steps; or 0
REFINES = 126  # whether the adaptive matrix's step shrinks for a small signal
SEED_STATE = 127  # the random generator's state at the start of each window
DESCRIPTION_PERIOD = 128  # in windows
MEAN_SHIFT = 129  # the window's mean is taken from every 2**MEAN_SHIFT-th sample
DECAY_SHIFT = 130  # a lead's amplitude is remembered for about 2**DECAY_SHIFT windows
LARGEST_STEP = 131
LEAD_BYTES = 132  # that the cap on the bit rate gives each lead in a window; 0 for no cap
FLAT_BITS = 133  # the most that a flat group takes
DESCRIPTION_AT = 134
QUEUE_AT = 135  # also the end of the description

# Shared by the channels.
STREAM_ID = 136  # in format 2, the key
SALT = 137
PAYLOAD = 138
SPAN_LIMIT = 139  # the spans of missing samples that a packet of this size can list
BUNDLE = 140  # the number of leads that share packets
PACKET_COST = 141  # the bits of the newest packet that hold no groups
QUEUE_END = 142
INDEX = 143  # of the current window
POSITION = 144  # of the next sample within it
ROW = 145  # the block that is being summed,
ROW_START = 146  # its first position,
ROW_END = 147  # and the one after its last
RANDOM = 148  # the random generator's state
CLIPPED = 149  # the samples that were beyond the ADC's range
DESCRIPTION_DUE = 150
TIME_INDEX = 151  # the window of the last statement of time, plus 1; 0 for none
TIME = 152  # the body of that statement, a byte in each of eight fields
CONTROL_CODER = 160  # writes descriptions and statements; laid out like the start of a channel
FIRST_CHANNEL = 165

# For each channel, counted from `ch`. First its range coder; a bundle uses that of its first lead.
PACKET_AT = 0
ROOM = 1  # the bytes that the packet may have, without its checksum
USED = 2  # the bytes written so far
LOW = 3  # the start of the coder's interval
RANGE = 4  # its length, or CLOSED
NUMBER = 5  # of the channel, from 0
FULL_STEP = 6  # the quantiser's step for a signal of ordinary size
STEP = 7  # the step in use
PEAK = 8  # the largest measurement of this window
AMPLITUDE = 9  # the largest peak or swing of recent windows, which decays
UNMEASURED = 10  # whether this window has no measured sample
UNMEASURED_SINCE = 11  # the first of such windows in a row, plus 1; 0 for none

# For a fixed matrix only.
SUMS_AT = 12  # this window's measurements so far
OFFSET = 13  # the baseline that measurements are taken from
LAST = 14  # the last measured sample, which stands in for missing ones
STARTED = 15  # whether a sample was measured, and gave the first offset
SUM = 16  # of the block, or of the samples that give the next offset
MISSING_COUNT = 17  # the missing samples in the block
RECENT = 18  # a running sum of code words, which chooses their context
PREVIOUS = 19  # the last block's sum, as the decoder will see it
PREVIOUS_LENGTH = 20
TREND = 21  # how far that sum lay above the block before
SPAN_COUNT = 22
SPANS = 23  # of missing samples, in pairs: the first and the last position

# For the adaptive matrix only, in the same places.
SAMPLES = 12  # of the current group
RESIDUALS = 12  # once the group is sent, these take the samples' place
MISSING_MASK = 28  # a bit for each missing sample of the group
PAST = 29  # what predictions need of the group before; see haar.py
FRESH_CONTEXT = 38  # the next mean's context if the lead is fresh, or haar_models.NOT_FRESH
SENT_STEP = 39  # the step that a decoder of the open packet has
START_STEP = 40  # the step that this window began with
TROUGH = 41  # PEAK - TROUGH is the swing: the range of this window's sums of four samples
FULL_SWING = 42  # the swing from which on the full step is used
BITS_LEFT = 43  # of the lead's share of the cap
REGRET = 44  # the bits that the other quantiser would lately have saved
COARSENED = 45  # whether the cap forced a larger step in this window
HAS_RESIDUALS = 46  # whether the open packet holds any that are not 0
REFERENCES = 47  # two: how many leads back each reference lead is; 0 for none
SENT_WEIGHTS = 49  # two: those that a decoder of the open packet has
WEIGHTS = 51  # two: those in use
LIMB_WEIGHTS = 53  # two: the fixed ones of a derived limb lead; 0 for any other lead
FIT = 55  # five: the sums of reference_leads.py
DESCRIBED_STEP = 60  # the description's step, which each packet starts from
GRID = 61  # in counts; 0 unless the model has grids
SENT_GRID = 62  # the one that a decoder of the open packet has
DESCRIBED_GRID = 63
ON_GRID = 64  # 1 if groups are put on the grid just now
SENT_ON_GRID = 65
CHANNEL_SIZE = 66
