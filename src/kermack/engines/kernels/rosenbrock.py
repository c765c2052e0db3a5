"""The ODE engine for stiff models: Rodas, a linearly implicit method of order 4 (Hairer and Wanner 1996, VI.4).

The Jacobian is by differences. Its matrix is factored with no pivots, since that of a compartmental model is dominated
by its diagonal; if it is not, the step is rejected, and a shorter one's is.
"""

from __future__ import annotations

from collections.abc import Callable

from kermack.compiler.builder import Builder
from kermack.compiler.lowering import Program
from kermack.compiler.memory import Array, Index
from kermack.compiler.values import Value, fma, larger
from kermack.engines.kernels.ode import Ode, combination
from kermack.engines.protocol import Variant

# fmt: off
_GAMMA = 0.25
_NODES = (0.386, 0.21, 0.63)
_TIMED = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_STAGES = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1.0),
)
_COUPLINGS = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_BOWS = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)
# fmt: on
_NUDGE, _SMALL = 2e-7, 1e-5  # of a value; of the population


class Rosenbrock(Ode):
    """The slopes ``k`` hold the interpolant: its three coefficients, and in the last its slope at the step's end."""

    dense = ((1.0, 0.0, 0.0, 0.0), (0.0, 1.0, 0.0, 0.0), (0.0, 0.0, 1.0, 0.0))
    order = 4

    def __init__(self, b: Builder, program: Program, variant: Variant) -> None:
        super().__init__(b, program, variant)
        size, read = self.x.size, self.read
        self.matrix, self.moves = b.memory(size * read), [b.memory(size) for _ in range(6)]
        self.here, self.ageing = b.memory(size), b.memory(size)
        self.solve = b.subroutine(self._solve)
        self.cost = self.cost * (read + 7) // 7 + size * read * (read + 30)

    def is_stiff(self) -> Value:
        return self.b.lanes(False)

    def _linearise(self, t: Value, h: Value, forcing: list[Value]) -> None:
        """The slope here, how it changes with time, and the factors of 1 / (gamma h) less the Jacobian."""
        b, x, trial, other, matrix, read = self.b, self.x, self.trial, self.new, self.matrix, self.read
        self.slope(t, x, self.here, *forcing)
        if self.program.timed:
            later = t + larger(1e-5 * h, 1e-13 * abs(t))
            self.slope(later, x, other, *self.forcing([later])[0])
            for i in b.each(x.size):
                self.ageing[i] = (other[i] - self.here[i]) / (later - t) * h
        trial.copy(x)
        with b.count(0, read) as column:
            own = x[column]
            trial[column] = fma(_NUDGE, larger(abs(own), _SMALL * self.population), own)
            inverse = 1.0 / (own - trial[column])
            self.slope(t, trial, other, *forcing)
            trial[column] = own
            with b.count(0, x.size) as row:
                matrix[row * read + column] = (other[row] - self.here[row]) * inverse
            matrix[column * (read + 1)] += 1.0 / (_GAMMA * h)
        with b.count(0, read) as pivot:
            matrix[pivot * (read + 1)] = inverse = 1.0 / matrix[pivot * (read + 1)]
            with b.count(pivot + 1, x.size) as row:
                matrix[row * read + pivot] = factor = -matrix[row * read + pivot] * inverse
                with b.count(pivot + 1, read) as column:
                    matrix[row * read + column] = fma(
                        factor, matrix[pivot * read + column], matrix[row * read + column]
                    )

    def _solve(self, side: Array, scale: Value) -> None:
        """In place. No rate reads the values past ``read``, so theirs is only the diagonal, whose inverse is ``scale``."""
        b, matrix, read = self.b, self.matrix, self.read
        with b.count(0, read) as pivot:
            known = side[pivot]
            with b.count(pivot + 1, side.size) as row:
                side[row] = fma(matrix[row * read + pivot], known, side[row])
        with b.count(0, read) as back:
            pivot = (read - 1) - back
            side[pivot] = known = side[pivot] * matrix[pivot * (read + 1)]
            with b.count(0, pivot) as row:
                side[row] = fma(-matrix[row * read + pivot], known, side[row])
        with b.count(read, side.size) as row:
            side[row] = side[row] * scale

    def attempt(self, t: Value, h: Value, after: Value) -> Callable[[Index], Value]:
        b, x, k, moves, pace = self.b, self.x, self.k, self.moves, 1.0 / h
        times = [t, *(fma(h, node, t) for node in _NODES), after]
        forcing = self.forcing(times)
        self._linearise(t, h, forcing[0])
        for stage, move in enumerate(moves):
            if stage:
                for i in b.each(self.read):
                    self.trial[i] = x[i] + combination(_STAGES[stage - 1], moves, i)
                self.slope(times[min(stage, 4)], self.trial, move, *forcing[min(stage, 4)])
            for i in b.each(x.size):
                side = (
                    fma(pace, combination(_COUPLINGS[stage - 1], moves, i), move[i])
                    if stage
                    else self.here[i]
                )
                move[i] = (
                    fma(self.ageing[i], _TIMED[stage], side) if self.program.timed and _TIMED[stage] else side
                )
            self.solve(move, _GAMMA * h)
        for i in b.each(x.size):
            change, (bow, lean) = (
                combination((*_LAST, 1.0, 1.0), moves, i),
                (combination(each, moves, i) for each in _BOWS),
            )
            self.new[i] = x[i] + change
            k[0][i], k[1][i], k[2][i] = (change + bow) * pace, (lean - bow) * pace, -lean * pace
            k[6][i] = (change - bow - lean) * pace
        return lambda i: moves[5][i] * pace
