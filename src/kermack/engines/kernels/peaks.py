"""Keeping each compartment's highest value, and when it was reached."""

from __future__ import annotations

import math

from kermack.compiler.builder import Builder
from kermack.compiler.memory import Array, Index, Memory, Reduction, shifted
from kermack.compiler.values import Value, larger
from kermack.model.equations import System


class Peaks:
    """A *track* is a compartment summed over its stages and strata; at ``level`` 2, also each stratum of it."""

    def __init__(self, b: Builder, system: System, level: int, height: Memory, time: Memory) -> None:
        self.b, self.system, self.level = b, system, level
        self.height, self.time, self.size = height, time, height.size
        self._direct = level == 1 and self.size == system.n_states
        self._scratch = self.new_tracks()

    def new_tracks(self) -> Array:
        return self.b.array(0 if self._direct else self.size)

    def reset(self) -> None:
        self.height.fill(-math.inf)

    def tracks(self, state: Array, out: Array) -> Array:
        """The tracks of a state or of its slope, using ``out`` unless they are the state itself."""
        if self._direct or not self.size:
            return state.part(0, self.size)
        b, size, first = self.b, self.system.strata.size, len(self.system.blocks)
        with b.masked(None):
            for track, blocks in enumerate(self.system.blocks.values()):
                total = Reduction(b, Value.__add__, 0.0)
                for i in b.each(size):
                    stages = [state[shifted(i, block * size)] for block in blocks]
                    here = sum(stages[1:], stages[0])
                    total.add(here)
                    if self.level > 1:
                        out[shifted(i, first + track * size)] = here
                out[track] = total.result()
        return out

    def offer(self, track: Index, time: Value, value: Value) -> None:
        height = self.height.cell(track)
        self.time.cell(track).set(time, where=value > height)
        height.set(larger(value, height))

    def note(self, time: Value, state: Array, only: set[int] | None = None) -> None:
        """Offer a state to every track; in registers, ``only`` names the tracks that can have risen."""
        tracks = self.tracks(state, self._scratch)
        for i in self.b.each(self.size):
            if only is None or not isinstance(i, int) or i in only:
                self.offer(i, time, tracks[i])
