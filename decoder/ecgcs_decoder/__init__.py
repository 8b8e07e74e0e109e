"""Packets to ECG. Internal: call it through `ecgcs`, whose interface is the stable one.

`ecgcs` uses the names in `__init__.pyi` and nothing else. Each loads on first use, as reading
a file or placing a packet must not wait for numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
