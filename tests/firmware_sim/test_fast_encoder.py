import math

import pytest

from ecgcs_sim import fast_encoder
from support import hard_frames, make_config


@pytest.mark.parametrize("settings", [{"mains": 50}, {"matrix": "sparse"}])
def test_it_sends_the_same_at_the_same_times_before_it_is_compiled(ecg, monkeypatch, settings):
    def emitted(compiled):
        for limit in ("_INTERPRETED_BEFORE_IMPORT", "_INTERPRETED_BEFORE_COMPILING"):
            monkeypatch.setattr(fast_encoder, limit, -1 if compiled else math.inf)
        encoder = fast_encoder.FastEncoder(make_config(2, **settings))
        pieces = encoder.push(hard_frames(ecg, 12, 2)), encoder.flush()
        return [(piece.data, piece.ready_at.tolist()) for piece in pieces]

    assert emitted(False) == emitted(True)
