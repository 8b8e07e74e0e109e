from contextlib import closing
from functools import cache

import numpy as np
import pytest

from log_sensor import Sensor, build
from support import make_config

CONFIGS = {
    "default": {},
    "three exact leads": {"channels": 3, "max_error_uv": 0, "window": 64, "payload": 40},
    "lossless blocks": {"preset": "lossless", "window": 256},
}


@pytest.fixture(scope="session")
def program(tmp_path_factory):
    return cache(lambda name: build(make_config(**CONFIGS[name]), tmp_path_factory.mktemp("log")))


@pytest.fixture
def sensor(program):
    with closing(Sensor(program("default"))) as started:
        yield started.fit()


@pytest.fixture(scope="session")
def counts(ecg):
    return np.rint(200 * ecg.mv[:, 0]).astype(np.int32)
