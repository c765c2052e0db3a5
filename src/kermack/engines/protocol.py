"""What a kernel and the Python that launches it agree on."""

from __future__ import annotations

import struct
from enum import IntEnum
from itertools import accumulate
from typing import NamedTuple

from kermack.model.equations import System

MAX_FIRINGS = 100_000


class Status(IntEnum):
    """How a run ended."""

    RUNNING = 0
    DONE = 1
    BAD_RATE = 2  # negative, or not finite
    STUCK = 3  # no step is short enough
    STIFF = 4
    TOO_LONG = 5
    BAD_ACTION = 6  # of the intervention whose index is the summary's detail
    CHATTER = 7  # likewise
    REFUSED = 8  # the run's numbers are illegal, and it never started


class Variant(NamedTuple):
    """What a kernel keeps track of. Each costs time, so each is compiled in only when it is wanted."""

    method: str
    counts: bool = False  # the flows' totals
    history: bool = False  # the counts and the controls at every output time
    peaks: int = 0  # 1: of each compartment; 2: also of each of its strata
    wide: bool = False  # a run in each lane
    resumed: bool = False  # each run goes on from the summary of an earlier one
    implicit: bool = False  # the ODE's method for stiff models


class Header(NamedTuple):
    """A kernel's arguments. Up to ``steering``, they are addresses."""

    data: int
    rows: int
    times: int  # with infinity after the last
    series: int  # run, time, column; each run has a spare time at its end, for idle lanes to write to
    summary: int
    log: int  # run, entry, (time, intervention, 1 for on or 0 for off)
    tables: int
    shared: int  # see Shared
    plan: int
    earlier: int  # the summaries that resumed runs go on from. One whose time is later than the start has yet to begin
    sources: int  # for each resumed run, the place of its row; then for each, that of its earlier summary
    knots: int  # the times at which runs are steered, with infinity after the last
    steering: int  # run, knot, column: the steered controls, then perhaps a state to take on, or NaN to keep one's own
    steering_stride: int
    steering_width: int
    row_stride: int
    runs: int
    first_run: int
    seed: int
    n_times: int
    log_size: int
    polls: int  # the kernel gives up after this many
    halt: int  # whether one failed run stops them all
    action: int  # which part of the stiff kernel to call; for the chain binomial, 1 to take means in place of draws
    start: float
    end: float
    rtol: float
    floor: float  # values below this share of the population are held to absolute accuracy only
    ticks: float  # the step is ticks / per, so that tenths add up to whole numbers
    per: float
    max_steps: float
    stiff_steps: float  # a stiff run with more steps than this to go is handed back


FIRST_FLOAT = Header._fields.index("start")
packed_header = struct.Struct(f"{FIRST_FLOAT}Q{len(Header._fields) - FIRST_FLOAT}d").pack


class Shared:
    """The integers that the threads of one job share."""

    NEXT = 0
    DONE = 1
    FAILED = 2
    CANCEL = 8  # on a cache line apart from the counters
    PROGRESS = 9  # of some run, in millionths
    SIZE = 16


class Layout:
    """Where each thing lies in a run's summary, and how wide its series is."""

    STATUS, TIME, DETAIL, OFF_GRID, LOGGED = range(5)

    def __init__(self, system: System, variant: Variant) -> None:
        names = list(system.blocks)
        by_stratum = (
            [label for name in names for label in system.strata.labels(name)] if variant.peaks > 1 else []
        )
        self.tracks = names + by_stratum if variant.peaks else []
        self.n_values = system.n_states + system.n_counts * variant.counts
        self.columns = self.n_values + system.n_controls if variant.history else system.n_states
        sizes = (self.n_values, system.n_controls, *[len(self.tracks)] * 2, *[len(system.triggers)] * 2)
        remembered = sum(5 + sum(1 + 2 * s.control.size for s in each.settings) for each in system.triggers)
        edges = list(accumulate([*sizes, remembered * variant.resumed], initial=5))
        self.values, self.controls, self.peak, self.peak_time, self.first, self.fired, self.memory = map(
            slice, edges, edges[1:]
        )
        self.size = edges[-1]
