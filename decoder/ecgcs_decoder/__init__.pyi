from . import experiments
from .kernels.arrays import FloatArray
from .kernels.threads import count_jobs, map_in_order, one_blas_thread
from .packets.capture import Capture
from .packets.description import Description, Lead, parse_description
from .packets.framing import Frames, cut_packets, frame, is_intact
from .packets.headers import described_window, has_rows, unreadable
from .packets.placement.index import Entry
from .packets.placement.receiver import Receiver
from .packets.placement.snapshot import (
    dump_description,
    dump_receiver,
    dump_run,
    load_receiver,
    load_run,
)
from .packets.runs import Run
from .priors.mixture import load_prior
from .priors.training import EM_STEPS, resample, train_paper_prior, train_pnp_prior
from .recovery.methods import Method, named_denoiser, recover_windows
from .recovery.pnp.plugin import Denoiser
from .streams.bounds import largest_error
from .streams.clock import Clock, Point, clock_of, steady_clock
from .streams.live import Block, LiveDecoder
from .streams.tail import TAIL_SECONDS, Tail, decode_tail
from .streams.timeline import RESTART_GAP_SECONDS, Fetch, Timeline, skipped_samples
from .streams.true_time import TrueTimeline
from .streams.uncertainty import has_too_few_rows, window_errors, would_gain

__all__ = [
    "Block",
    "Capture",
    "Clock",
    "Denoiser",
    "Description",
    "EM_STEPS",
    "Entry",
    "Fetch",
    "FloatArray",
    "Frames",
    "Lead",
    "LiveDecoder",
    "Method",
    "Point",
    "RESTART_GAP_SECONDS",
    "Receiver",
    "Run",
    "TAIL_SECONDS",
    "Tail",
    "Timeline",
    "TrueTimeline",
    "clock_of",
    "count_jobs",
    "cut_packets",
    "decode_tail",
    "described_window",
    "dump_description",
    "dump_receiver",
    "dump_run",
    "experiments",
    "frame",
    "has_rows",
    "is_intact",
    "has_too_few_rows",
    "largest_error",
    "load_prior",
    "load_receiver",
    "load_run",
    "map_in_order",
    "named_denoiser",
    "one_blas_thread",
    "parse_description",
    "recover_windows",
    "resample",
    "skipped_samples",
    "steady_clock",
    "train_paper_prior",
    "train_pnp_prior",
    "unreadable",
    "window_errors",
    "would_gain",
]
