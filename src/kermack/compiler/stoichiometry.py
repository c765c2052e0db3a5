"""Turning the rates of channels into changes of the state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate

from kermack.compiler.frames import Frame
from kermack.compiler.lowering import Program, source_block
from kermack.compiler.memory import Array, shifted
from kermack.compiler.values import Value, fma
from kermack.model.equations import Channel, Term

Terms = Callable[[Channel], Sequence[Term]]


class Stoichiometry:
    """Some channels, whose rates lie one after another in an array of ``size``."""

    def __init__(self, program: Program, channels: Sequence[Channel]) -> None:
        self.system, self.channels = program.system, channels
        self.sizes = [program.strata.count(channel.axes) for channel in channels]
        *self.offsets, self.size = accumulate(self.sizes, initial=0)

    def parts(self, rates: Array) -> list[Array]:
        """Each channel's share of the array."""
        return [rates.part(offset, size) for offset, size in zip(self.offsets, self.sizes, strict=True)]

    def evaluate(self, frame: Frame, rates: Array, nodes: Sequence[int] | None = None) -> None:
        """Fill ``rates`` with the channels' rates, or with one of ``nodes`` for each channel."""
        channels = self.channels
        frame.write(nodes or [c.rate for c in channels], self.parts(rates), [c.axes for c in channels])

    def counted(self, channel: Channel) -> Sequence[Term]:
        """A channel's terms and its count, in a vector where the counts follow the compartments."""
        count = [] if channel.counter is None else [Term(channel.counter + self.system.n_states, 1.0)]
        return [*channel.terms, *count]

    def apply(self, rates: Array, out: Array, *, add: bool, terms: Terms | None = None) -> None:
        """Write, or ``add``, to ``out`` the changes that these rates make. A long ``out`` takes the counts too."""
        b, size = out.b, self.system.strata.size
        terms = terms or (self.counted if out.size > self.system.n_states else lambda channel: channel.terms)
        straight: dict[int, list[tuple[Array, float]]] = defaultdict(list)
        scattered = []
        for channel, part in zip(self.channels, self.parts(rates), strict=True):
            for term in terms(channel):
                block = source_block(self.system, term.index)
                if block is None:
                    scattered.append((part, term))
                else:
                    straight[block].append((part, term.change))
        for i in b.each(size):
            for block in sorted(straight) if add else range(out.size // size):
                where = shifted(i, block * size)
                total = out[where] if add else None
                for part, change in straight[block]:
                    total = _plus(total, change, part[i])
                out[where] = 0.0 if total is None else total
        for part, term in scattered:
            table = b.table(term.index)
            for i in b.range(part.size):
                target = out.cell(table[i])
                target.set(_plus(target, term.change, part[i]))


def _plus(total: Value | None, change: float, rate: Value) -> Value:
    if total is None:
        return rate if change == 1 else -rate if change == -1 else rate * change
    return total + rate if change == 1 else total - rate if change == -1 else fma(rate, change, total)
