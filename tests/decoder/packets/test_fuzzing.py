from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgcs
from support import GOLDEN, join, mutated, mutations, quietly, sealed, split

FIXED = ["balanced", "lossless", "sparse", "spread"]
ADAPTIVE = ["adaptive", "adaptive-exact", "adaptive-capped", "adaptive-eventful"]
NAMES = FIXED + [f"format-2/{name}" for name in FIXED[::2] + ADAPTIVE]


@given(st.sampled_from(NAMES), st.integers(0, 30), mutations(60))
@settings(max_examples=300)
def test_fuzzed_streams_with_good_checksums(name, index, edits):
    packets = split((GOLDEN / f"{name}.ecs").read_bytes())
    index %= len(packets)
    packets[index] = sealed(mutated(packets[index][:-2], edits)[:242])
    with suppress(ValueError):
        assert not np.isinf(quietly(ecgcs.decode, join(packets), jobs=1).mv).any()
    with suppress(ValueError):
        decoder = ecgcs.Decoder()
        assert not any(
            np.isinf(block.mv[:9999]).any()
            for packet in packets
            for block in quietly(decoder.push, packet)
        )
