"""Turning a kernel's text into machine code for a processor, and keeping the recent ones."""

from __future__ import annotations

import ctypes
import functools
import os
import re
import threading
from collections.abc import Callable
from typing import NamedTuple

import llvmlite.binding as llvm

from kermack.base.errors import InputError

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_void_p)  # calls through it release the GIL
_LONG = 16_000  # instructions: beyond this, optimising costs more than it saves, and outgrows the text
_SPARE_STACK = 1 << 20  # bytes: half of what a thread has on Windows
_MOST_STACK = 200 << 20  # Windows gives a thread less than 256 MB
_VECTOR = re.compile(r"<(\d+) x ")
_LOCK, _STACK_LOCK = threading.Lock(), threading.Lock()


class Target(NamedTuple):
    """A processor: its vectors hold ``native`` numbers, and a batch of runs uses up to ``width`` lanes."""

    cpu: str
    features: str
    native: int
    width: int


BASELINE = Target("generic", "", 2, 4)
_AVX2 = Target("haswell", "+avx2,+fma", 4, 8)


@functools.cache
def target() -> Target:
    """This processor; with ``KERMACK_CPU=baseline`` the oldest of its family, and with ``avx2`` no more than that."""
    asked = os.environ.get("KERMACK_CPU")
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        return BASELINE
    native = 8 if features.get("avx512dq") else 4 if features.get("avx2") else 2
    own = Target(llvm.get_host_cpu_name(), features.flatten(), native, min(8, 2 * native))
    return BASELINE if asked == "baseline" else _AVX2 if asked == "avx2" and native > 4 else own


def _stack_needed(text: str) -> int:
    """The most that code can take if it is not optimised, when each value may get a place of its own."""
    widths = (
        max(map(int, _VECTOR.findall(line)), default=1) for line in text.splitlines() if line[:1] == "%"
    )
    return 8 * sum(widths)


def _on_own_stack(call: Callable[[bytes, int], None], size: int, header: bytes, work: int) -> None:
    done = threading.Event()

    def run() -> None:
        call(header, work)
        done.set()

    with _STACK_LOCK:
        usual = threading.stack_size(((size >> 20) + 2) << 20)
        try:
            threading.Thread(target=run, daemon=True).start()
        finally:
            threading.stack_size(usual)
    try:
        done.wait()
    finally:
        done.wait()  # after Ctrl-C, the kernel still writes to the caller's arrays


class Machine:
    """Machine code, which lives as long as this object. ``call`` takes the header and the workspace."""

    def __init__(self, text: str, cpu: str, features: str) -> None:
        long = text.count("\n") >= _LONG
        stack = _stack_needed(text) if long else 0
        if stack > _MOST_STACK:
            raise InputError(
                f"the model's code needs more than the limit of {_MOST_STACK >> 20} MB of stack",
                "Write repeated structure with [strata], which compiles to loops.",
            )
        with _LOCK:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                cpu=cpu, features=features, opt=0 if long else 2, jit=True
            )
            module = llvm.parse_assembly(text)
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()
            # The builder emits vector code already, so LLVM need only turn variables into registers.
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_aggressive_dce_pass()
            passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
            self._engine = llvm.create_mcjit_compiler(module, machine)
            self._engine.finalize_object()
            call = _SIGNATURE(self._engine.get_function_address("kernel"))
        self.call: Callable[[bytes, int], None] = (
            functools.partial(_on_own_stack, call, stack) if stack > _SPARE_STACK else call
        )


@functools.lru_cache(maxsize=64)
def machine_code(text: str, cpu: str, features: str) -> Machine:
    """The code for ``text``. It holds none of a model's numbers, so models of one structure share it."""
    return Machine(text, cpu, features)
