from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgcs
from support import GOLDEN, join, mutated, mutations, quietly, sealed, split


@given(
    st.sampled_from(["balanced", "lossless", "sparse", "spread"]), st.integers(0, 5), mutations(60)
)
@settings(max_examples=400)
def test_fuzzed_streams_with_good_checksums(name, index, edits):
    packets = split((GOLDEN / f"{name}.ecs").read_bytes())
    packets[index] = sealed(mutated(packets[index][:-2], edits)[:242])
    with suppress(ValueError):
        assert not np.isinf(quietly(ecgcs.decode, join(packets), jobs=1).mv).any()
    with suppress(ValueError):
        decoder = ecgcs.Decoder()
        assert not any(
            np.isinf(block.mv[:9999]).any() for packet in packets for block in decoder.push(packet)
        )
