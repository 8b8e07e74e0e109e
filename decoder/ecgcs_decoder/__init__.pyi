from . import experiments
from .kernels.arrays import FloatArray
from .kernels.threads import count_jobs, map_in_order, one_blas_thread
from .packets.capture import Capture, looks_like_stream
from .packets.description import Description, Lead, parse_description
from .packets.framing import (
    Frames,
    PacketScanner,
    cut_packets,
    end_of_stream,
    frame,
    is_intact,
    is_text,
    tag_of,
)
from .packets.groups import MEASURED, NOT_MEASURED, NOT_RECEIVED
from .packets.headers import described_window, has_rows, stated_time_ms, unreadable
from .packets.log_image import holds_log, read_log
from .packets.log_statements import Checkpoint, checkpoint_of, is_current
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
from .streams.account import Account, Piece, TallyCache
from .streams.clock import Clock, Point, StepKind, steady_clock, zone_minutes
from .streams.dating import stated_clock
from .streams.live import Block, LiveDecoder
from .streams.run_order import accounts_of, concurrent_runs, in_order_of_time
from .streams.tail import TAIL_SECONDS, Tail, decode_tail
from .streams.tally import MAX_GAPS, Tally
from .streams.timeline import RESTART_GAP_SECONDS, TRUE_SECONDS, Timeline, skipped_samples
from .streams.true_time import TrueTimeline
from .streams.uncertainty import WindowErrors, has_too_few_rows, would_gain
from .streams.windows import decode_run, sketch_run

__all__ = [
    "Account",
    "Block",
    "Capture",
    "Checkpoint",
    "Clock",
    "Denoiser",
    "Description",
    "EM_STEPS",
    "Entry",
    "FloatArray",
    "Frames",
    "Lead",
    "LiveDecoder",
    "MAX_GAPS",
    "MEASURED",
    "Method",
    "NOT_MEASURED",
    "NOT_RECEIVED",
    "PacketScanner",
    "Piece",
    "Point",
    "RESTART_GAP_SECONDS",
    "Receiver",
    "Run",
    "StepKind",
    "TAIL_SECONDS",
    "TRUE_SECONDS",
    "Tail",
    "Tally",
    "TallyCache",
    "Timeline",
    "TrueTimeline",
    "WindowErrors",
    "accounts_of",
    "checkpoint_of",
    "concurrent_runs",
    "count_jobs",
    "cut_packets",
    "decode_run",
    "decode_tail",
    "described_window",
    "dump_description",
    "dump_receiver",
    "dump_run",
    "end_of_stream",
    "experiments",
    "frame",
    "has_rows",
    "has_too_few_rows",
    "holds_log",
    "in_order_of_time",
    "is_current",
    "is_intact",
    "is_text",
    "load_prior",
    "load_receiver",
    "load_run",
    "looks_like_stream",
    "map_in_order",
    "named_denoiser",
    "one_blas_thread",
    "parse_description",
    "read_log",
    "recover_windows",
    "resample",
    "sketch_run",
    "skipped_samples",
    "stated_clock",
    "stated_time_ms",
    "steady_clock",
    "tag_of",
    "train_paper_prior",
    "train_pnp_prior",
    "unreadable",
    "would_gain",
    "zone_minutes",
]
