"""The encoder's memory: one array of 32-bit integers `s` and one of bytes `b`.

Flat arrays let the same plain functions run without allocating on MicroPython and be
compiled by numba on a host. `s` holds a tree's working memory, the shared fields, each channel's
fields, and then for a fixed matrix the accumulators and the coder's table. `b` holds the open
packets, the description, and a queue of finished packets, each behind its length.
"""

UNSALTED = -1
UNSEALED = -2  # the first packet will give the salt

# The true value of each node of the group in hand, after the working memory of haar.py.
TRUTH = 80
STEEP = 96  # and how large its prediction was
# Fixed at set-up.
FORMAT = 112
MATRIX = 113
WINDOW = 114
ROWS = 115
CHANNELS = 116
SPREAD = 117
STREAMING = 118
ADC_BITS = 119
MIDPOINT = 120
SHIFT = 121
MEMORY = 122
BOUNDS_AT = 123
RATIO = 124
SEED_STATE = 125
REPEAT = 126
MEAN_SHIFT = 127  # the window's mean is taken from every 2**MEAN_SHIFT-th sample
DECAY = 128  # a lead's amplitude is remembered for 2**DECAY windows
LARGEST_STEP = 129
LEAD_BYTES = 130  # that each lead may use in a window; 0 for any number
DESCRIPTION_AT = 131
QUEUE_AT = 132
# Shared by the channels.
STREAM_ID = 133  # in format 2, the key
SALT = 134  # or UNSALTED, or UNSEALED
PAYLOAD = 135
HOLE_LIMIT = 136
BUNDLE = 137  # the leads that share packets
QUEUE_END = 138
INDEX = 139  # of the window
POSITION = 140  # of the next sample in it
ROW = 141  # the block being summed
ROW_START = 142
ROW_END = 143
RANDOM = 144
CLIPPED = 145
DESCRIPTION_DUE = 146
TIME_INDEX = 147  # the window of the last statement of time, plus 1
TIME = 148  # the rest of that statement, 16 bits each
CONTROL_CODER = 152  # laid out like the start of a channel
FIRST_CHANNEL = 158

# For each channel, counted from its first field `c`. A bundle uses its first lead's coder.
PACKET_AT = 0
ROOM = 1  # the packet's bytes without its checksum
USED = 2  # bytes of the open packet that the coder has written
LOW = 3
RANGE = 4  # 0 when no packet is open
NUMBER = 5
FULL_STEP = 6
STEP = 7
PEAK = 8  # the largest measurement of this window
LEVEL = 9  # the largest of recent windows
SILENT = 10  # whether this window went without a packet
SILENT_SINCE = 11  # the first such window in a row, plus 1
# For a fixed matrix only.
SUMS_AT = 12
OFFSET = 13  # the level that measurements are taken from
LAST = 14  # the last sample that was measured
STARTED = 15
SUM = 16  # of the block, or of the samples that give the mean
ABSENT = 17  # samples missing from the block
RECENT = 18  # the running sum of code words
PREVIOUS = 19  # the last block's sum as the decoder will see it
PREVIOUS_LENGTH = 20
TREND = 21
HOLE_COUNT = 22
HOLES = 23  # pairs: the first and the last missing position
# For the adaptive matrix only, in the same places.
SAMPLES = 12  # and, once the group is sent, its news
MASK = 28  # a bit for each missing sample
PAST = 29
CONTEXT = 38  # 0, or the context of a lead that has no past in this packet
SENT_STEP = 39  # the step as the packet has it
START_STEP = 40  # the step that this window began with
TROUGH = 41  # with PEAK, the range of this window's sums of four
FULL_SWING = 42  # the range at which the step is no longer refined
BITS_LEFT = 43  # of the lead's share of the window
BYTES_LEFT = 44  # of the bundle's
PRESSED = 45  # whether the cap coarsened this window
HAS_NEWS = 46
GUIDES = 47  # how far back each is
WEIGHTS = 49  # as the packet has them
WANTED = 51
KNOWN = 53  # weights that need no learning
FIT = 55
STATED_STEP = 60  # the description's, which each packet starts from
CHANNEL_SIZE = 61
