"""A random model as a chain of ODEs, solved by SciPy. It shares no code with agesim."""

import numpy as np
from scipy.integrate import solve_ivp

_TINY = 1e-40  # of the infected, where only their linear terms matter
_MOST_SWITCHES = 300


class TooHard(Exception):
    """SciPy gives no reference."""


def _by_real_part(choose):
    return lambda *values: choose(values, key=lambda value: value.real)


class Chain:
    """An Erlang stay of shape k is k stages. Python itself evaluates the rates, which the tests wrote."""

    def __init__(self, model):
        self.model, self.names = model, list(model.starts)
        self.owners = [name for name in self.names for _ in range(self._stages(name))]
        self.first = {name: self.owners.index(name) for name in self.names}
        self.members = np.array([[owner == name for owner in self.owners] for name in self.names], float)
        self.infected = np.isin(self.owners, list(model.infected))
        self.start = np.zeros(len(self.owners))
        self.start[list(self.first.values())] = list(model.starts.values())
        moves = list(self._moves())
        self._effects = np.zeros((len(self.owners) + 1, len(moves)))  # the last row is the outside
        for k, (source, target, _, _) in enumerate(moves):
            self._effects[source, k] -= 1
            self._effects[target, k] += 1
        self._effects = self._effects[:-1]
        self._new = np.maximum(self._effects, 0) * [is_new for *_, is_new in moves]
        counts = (f"{name} = {' + '.join(f'y[{k}]' for k in self._places(name))}" for name in self.names)
        body = "; ".join([*counts, f"return [{', '.join(amount for _, _, amount, _ in moves)}]"])
        exec(f"def amounts(y, over): {body}", scope := {"min": _by_real_part(min), "max": _by_real_part(max)})
        self._amounts = scope["amounts"]

    def _stages(self, name):
        return self.model.stays[name].shape if name in self.model.stays else 1

    def _places(self, name):
        return range(self.first[name], self.first[name] + self._stages(name))

    def _moves(self):
        for source, target, rate, is_new in self.model.flows:
            for k in self._places(source) if source else [-1]:
                yield k, self.first.get(target, -1), f"({rate}) * y[{k}]" if source else rate, is_new
        for name, (target, shape, mean) in self.model.stays.items():
            for k, following in zip(
                self._places(name), [*self._places(name)[1:], self.first.get(target, -1)], strict=True
            ):
                yield k, following, f"{shape / mean} * y[{k}]", False

    def change(self, y, over):
        """`over` is None on the switch, where it takes the share that keeps the state there (Filippov)."""
        if over is not None:
            return self._effects @ self._amounts(y.tolist(), over)
        below, above = self.change(y, 0), self.change(y, 1)
        rise, fall = self._watched @ below, self._watched @ above
        return below + rise / (rise - fall) * (above - below)

    @property
    def _watched(self):
        return self.members[self.names.index(self.model.switch[0])]

    def side(self, y):
        return int(self._watched @ y > self.model.switch[1]) if self.model.switch else 0

    def counts(self, y):
        return dict(zip(self.names, self.members @ y, strict=True))

    def spread(self, counts):
        return np.array([counts[owner] / self._stages(owner) for owner in self.owners])

    def run(self, y, times, tolerance, moving=True, budget=400_000):
        """The states by time, and the last side of the switch."""
        now, over, states, calls = 0.0, self.side(y), [], 0

        def change(_, y):
            nonlocal calls
            if (calls := calls + 1) > budget or not np.isfinite(y).all():
                raise TooHard
            try:
                return self.change(y, over) * moving
            except ZeroDivisionError:  # the hosts are extinct
                raise TooHard from None

        floor = np.full(len(y), 1e-150 * y.max())
        floor[y == 0] = 1e-25 * y.max()
        for _ in range(_MOST_SWITCHES):
            span, events = (now, times[-1]), self._events(over)
            found = solve_ivp(
                change,
                span,
                y,
                "LSODA",
                times[len(states) :],
                events=events,
                rtol=tolerance,
                atol=floor,
                first_step=1e-9,
            )
            states += list(np.transpose(found.y))
            if found.status == 0:
                return np.array(states), over
            if found.status < 0:
                break
            which = next(k for k, hits in enumerate(found.t_events) if len(hits))
            now, y = found.t_events[which][0], found.y_events[which][0]
            over = which if over is None else self._after_crossing(y)
        raise TooHard

    def _after_crossing(self, y):
        below, above = (self._watched @ self.change(y, side) for side in (0, 1))
        return None if below > 0 > above else int(below + above > 0)

    def _events(self, over):
        def event(function, direction):
            function.terminal, function.direction = True, direction
            return function

        if not self.model.switch:
            return None
        if over is None:
            return [event(lambda _, y, k=k: self._watched @ self.change(y, k), 2 * k - 1) for k in (0, 1)]
        level = self.model.switch[1] * (1 + 1e-13 * (1 - 2 * over))  # so that leaving it is no crossing
        return [event(lambda _, y: self._watched @ y - level, 1 - 2 * over)]

    def jacobian(self, y, over):
        """By complex steps, which lose no digits."""
        return (
            np.transpose([self.change(y + 1j * _TINY * unit, over).imag for unit in np.eye(len(y))]) / _TINY
        )

    def polished(self, y, over):
        """By implicit Euler steps, which are nearly Newton's but keep every total. None if they fail."""
        live = np.flatnonzero(y)
        y, inertia = y.copy(), 1e-2 * self.model.slowest * np.eye(len(live))
        for _ in range(40):
            size = y[live]
            matrix = (inertia - self.jacobian(y, over)[np.ix_(live, live)]) * size / size[:, None]
            step = np.linalg.solve(matrix, self.change(y, over)[live] / size)
            y[live] *= 1 + step
            if (y[live] <= 0).any():
                return None
            if np.abs(step).max(initial=0) < 1e-9:
                return y if self.side(y) == over else None
        return None

    def settled(self, y, moving=True):
        """The state that a long run reaches and its side of the switch, or None for a run that goes on."""
        span = 60 / self.model.slowest
        for _ in range(4):
            try:
                (*_, before, y), over = self.run(y, np.array([0.93 * span, span]), 1e-10, moving, 150_000)
            except TooHard:
                return None
            is_gone = np.abs(y) < 1e-12 * np.maximum(
                self.start, np.abs(y[self.infected]).sum() + 1e-6 * self.start.max()
            )
            if (
                np.allclose(before[~is_gone], y[~is_gone], rtol=1e-6, atol=0)
                and (np.abs(y) <= np.abs(before))[is_gone & (np.abs(y) > 1e-20 * y.max())].all()
            ):
                y = np.where(is_gone, 0.0, y)
                if over is None or not y.any() or (y := self.polished(y, over)) is not None:
                    return y, over
                return None
        return None

    def r0(self, free):
        """Van den Driessche and Watmough (2002), doi:10.1016/S0025-5564(02)00108-6."""
        places = np.flatnonzero(self.infected)
        amounts = np.transpose(
            [self._amounts((free + _TINY * np.eye(len(free))[k]).tolist(), 0) for k in places]
        )
        new, every = (effects[places] @ amounts / _TINY for effects in (self._new, self._effects))
        return max(abs(np.linalg.eigvals(new @ np.linalg.inv(new - every))))
