from . import experiments
from .kernels.threads import count_jobs, map_in_order, one_blas_thread
from .packets.capture import Capture
from .packets.description import Lead, parse_description
from .packets.framing import Frames, frame, is_intact
from .packets.receiver import WATCHED_WINDOWS, Placed, Receiver, Run
from .priors.mixture import load_prior
from .priors.training import EM_STEPS, resample, train_paper_prior, train_pnp_prior
from .recovery.methods import Method, named_denoiser, recover_windows
from .recovery.plugin import Denoiser
from .streams.live import Block, LiveDecoder
from .streams.tail import Tail, decode_tail
from .streams.timeline import RESTART_GAP_SECONDS, Fetch, Timeline

__all__ = [
    "Block",
    "Capture",
    "Denoiser",
    "EM_STEPS",
    "Fetch",
    "Frames",
    "Lead",
    "LiveDecoder",
    "Method",
    "Placed",
    "RESTART_GAP_SECONDS",
    "Receiver",
    "Run",
    "Tail",
    "Timeline",
    "WATCHED_WINDOWS",
    "count_jobs",
    "decode_tail",
    "experiments",
    "frame",
    "is_intact",
    "load_prior",
    "map_in_order",
    "named_denoiser",
    "one_blas_thread",
    "parse_description",
    "recover_windows",
    "resample",
    "train_paper_prior",
    "train_pnp_prior",
]
