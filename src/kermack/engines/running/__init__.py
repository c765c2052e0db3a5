"""Running kernels: plans and their inputs, threads, Dask, and the hand-over of stiff runs."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .batch import Batch as Batch
    from .blas import serial_blas as serial_blas
    from .cluster import connected as connected, farmed as farmed, spread as spread
    from .launch import Steer as Steer, address as address
    from .plan import (
        MAX_RUNS as MAX_RUNS,
        UNTIL as UNTIL,
        OneRun as OneRun,
        Plan as Plan,
        Running as Running,
        RunOptions as RunOptions,
        apart as apart,
        make_plan as make_plan,
        round_step as round_step,
    )
    from .runner import MAX_VALUES as MAX_VALUES, Runner as Runner, check_size as check_size
    from .step_choice import default_step as default_step
    from .swarm import Swarm as Swarm, steps_over as steps_over, swarm_runner as swarm_runner
    from .trace import Trace as Trace
else:
    __getattr__ = on_demand(__name__)
