"""Compiles each kind of kernel for macOS and Windows, and checks the symbols that it needs. The code is not run.

A kernel is linked as it loads, against what the process has. A symbol that is missing there ends the process.
"""

import struct
from unittest import mock

import llvmlite.binding as llvm
from cases import KERNELS

from kermack.compiler import jit

C99 = {
    *("memcpy", "memmove", "memset"),
    *("exp", "log", "pow", "sin", "cos", "tanh", "sqrt", "fma", "fmod", "floor", "ceil", "trunc", "rint"),
}
MACOS = C99 | {"bzero", "__bzero", "memset_pattern16", "__sincos_stret", "__chkstk_darwin"}
WINDOWS = C99 | {"__chkstk"}
WINDOWS_TRIPLE = "x86_64-pc-windows-msvc-elf"  # llvmlite's JIT uses ELF there
PLATFORMS = {
    "macOS, Apple silicon": ("arm64-apple-darwin", jit.Target("apple-m1", "", 2, 4), MACOS),
    "Windows, AVX2": (WINDOWS_TRIPLE, jit.Target("haswell", "+avx2,+fma", 4, 8), WINDOWS),
    "Windows, any x64": (WINDOWS_TRIPLE, jit.BASELINE, WINDOWS),
}


class Emitted(Exception):
    """Carries an object file out, in place of loading it."""


def object_file(triple, *source):
    """What kermack's own passes give for another system."""

    def emit(module, machine):
        raise Emitted(machine.emit_object(module))

    with mock.patch.multiple(llvm, get_process_triple=lambda: triple, create_mcjit_compiler=emit):
        try:
            jit.Machine(*source)
        except Emitted as emitted:
            return emitted.args[0]
    raise SystemExit("jit.Machine no longer loads its code by create_mcjit_compiler")


def undefined(code):
    """The symbols that a 64-bit ELF or Mach-O object uses and does not define."""

    def read(form, offset):
        return struct.unpack_from("<" + form, code, offset)

    def name(offset):
        return code[offset : code.index(0, offset)].decode()

    if code.startswith(b"\x7fELF"):
        (first,), (count,) = read("Q", 40), read("H", 60)
        sections = [read("4xI16xQQI", first + 64 * i) for i in range(count)]
        _, start, size, link = next(each for each in sections if each[0] == 2)  # SHT_SYMTAB
        symbols = (read("I2xH", offset) for offset in range(start, start + size, 24))
        return {name(sections[link][1] + text) for text, section in symbols if text and not section}
    command = 32
    while read("I", command) != (2,):  # LC_SYMTAB
        command += read("I", command + 4)[0]
    start, count, strings = read("3I", command + 8)
    symbols = (read("IB", start + 16 * i) for i in range(count))
    return {name(strings + text).removeprefix("_") for text, kind in symbols if not kind & 0x0E}


def check(platform, triple, target, allowed):
    control = "declare void @absent()\ndefine void @kernel() {\ncall void @absent()\nret void\n}"
    assert undefined(object_file(triple, control, target.cpu, target.features)) == {"absent"}

    host, compile_here, texts, needed = jit.target(), jit.machine_code, {}, set()

    def compiled(text, cpu, features):
        texts.setdefault(text, kind)
        return compile_here(text, host.cpu, host.features)

    with mock.patch.object(jit, "target", lambda: target), mock.patch.object(jit, "machine_code", compiled):
        for kind, case in KERNELS.items():
            case()
            assert kind in texts.values(), f'"{kind}" compiled no kernel of its own'
    for text, kind in texts.items():
        symbols = undefined(object_file(triple, text, target.cpu, target.features))
        if lacking := symbols - allowed:
            raise SystemExit(f'{platform}: "{kind}" needs {sorted(lacking)}, which may not be there.')
        needed |= symbols
    print(f"{platform}: {len(texts)} kernels, which need {', '.join(sorted(needed)) or 'nothing'}")


if __name__ == "__main__":
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    for platform, details in PLATFORMS.items():
        check(platform, *details)
