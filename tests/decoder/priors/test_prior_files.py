import io
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings

from ecgcs_decoder.priors.mixture import Prior, load_prior
from support import mutated, mutations


@cache
def small_prior():
    file = io.BytesIO()
    Prior("pnp", 360, np.ones(1), np.zeros((1, 16)), np.eye(16)[None]).write(file)
    return file.getvalue()


@given(mutations(2000))
@settings(max_examples=200)
def test_fuzzed_priors(tmp_path, edits):
    (tmp_path / "p.npz").write_bytes(mutated(small_prior(), edits))
    with suppress(ValueError):
        assert np.array_equal(load_prior(tmp_path / "p.npz").covariances[0], np.eye(16))


def test_a_newer_prior_is_refused(tmp_path):
    np.savez(tmp_path / "p.npz", version=2)
    with pytest.raises(ValueError, match="upgrade"):
        load_prior(tmp_path / "p.npz")
