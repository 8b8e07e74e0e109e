import gc

import numba

from ecgcs_decoder.kernels import compiling


def test_compiling_is_announced_and_leaves_the_collector_on(caplog):
    def double(x):
        return 2 * x

    double.__module__ = "ecgcs_decoder.recovery.pnp.paper"
    with caplog.at_level("INFO", "ecgcs.kernels"):
        assert numba.njit(double)(2) == 4
    assert "compiling the paper's PnP-PGD" in caplog.text and gc.isenabled()


def test_a_cache_name_changes_with_what_a_module_imports_and_nothing_else(tmp_path):
    def digest(callee, other):
        for name, text in {"a": "from .b import f\n", "b": callee, "c": other}.items():
            (tmp_path / f"{name}.py").write_text(text)
        return compiling._digest.__wrapped__(tmp_path / "a.py")

    assert digest("f = 1", "1") == digest("f = 1", "2") != digest("f = 2", "2")
