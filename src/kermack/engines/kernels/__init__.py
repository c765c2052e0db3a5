"""Emitting machine code: a kernel for each method, on one chassis."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .build import Kernel as Kernel, kernel_of as kernel_of, program_of as program_of
    from .chassis import Chassis as Chassis
    from .ode import Ode as Ode
else:
    __getattr__ = on_demand(__name__)
