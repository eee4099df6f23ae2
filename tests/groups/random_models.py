"""Seeded random epidemics in groups."""

import random

import numpy as np

from tests.groups.forms import Forms, called, formula, position

LABELS = {"band": ["young", "adult", "old"], "town": ["north", "mid", "south", "isle"]}
END = 24


class RandomModel:
    """S → e → i → R, with parts drawn by the seed.

    `ordered` allows shifts and positions; `alike` makes all groups identical. `orders` picks and orders the
    labels of each grouping, and leaves the model as it is.
    """

    def __init__(self, seed, *, ordered=True, alike=False, orders=None):
        self.draw, self.numbers = random.Random(seed), np.random.default_rng(seed)
        self.ordered, self.alike = ordered and not alike, alike
        self.axes = self.draw.choice([("band",), ("town",), ("band", "town")])
        largest = {"band": 2, "town": 3} if len(self.axes) > 1 else {"band": 3, "town": 4}
        self.sizes = {axis: self.draw.randint(2, largest[axis]) for axis in self.axes}
        self.orders = orders or {axis: list(range(size)) for axis, size in self.sizes.items()}
        self.forms = Forms({axis: [LABELS[axis][k] for k in self.orders[axis]] for axis in self.axes})
        self.aged = {"e": self.chance(0.5), "i": self.chance(0.8), "R": self.chance(0.25), "S": False}
        self.add_compartments()
        self.add_infection()
        self.add_progress()
        self.add_movement()
        self.add_events()
        self.add_outputs()

    def scenarios(self):
        """With indices, and as scalars."""
        profiles = {"every": END / 3, "age_step": 0.77, "max_age": 7.7}
        simulation = {"simulation": {"end": END, "every": 2, "profiles": profiles}}
        return self.forms.with_indices() | simulation, self.forms.as_scalars() | simulation

    def chance(self, probability):
        return self.draw.random() < probability

    def some_axes(self):
        return tuple(axis for axis in self.axes if self.chance(0.55))

    def label(self, axis):
        return LABELS[axis][self.draw.randrange(self.sizes[axis])]

    def parameter(self, axes, values):
        cells = np.ix_(*(self.orders[axis.rstrip("'")] for axis in axes))
        return self.forms.parameter(axes, values[cells])

    def value(self, low, high, axes=None):
        """A parameter over some of the indices."""
        axes = self.some_axes() if axes is None else axes
        shape = [self.sizes[axis] for axis in axes]
        values = self.numbers.uniform(low, high, () if self.alike else shape).round(3)
        return self.forms.name(self.parameter(axes, np.broadcast_to(values, shape)))

    def matrix(self, axis):
        """Dense or sparse, perhaps transposed. Among identical groups its rows and columns sum to 1."""
        size, sparse = self.sizes[axis], self.chance(0.4)
        values = self.numbers.uniform(0.1, 1, (size, size))
        if self.alike:
            values = np.array([np.roll(values[0], k) for k in range(size)]) / values[0].sum()
            values = values if len(self.orders[axis]) > 1 else np.ones_like(values)
        else:
            kept = (self.numbers.random((size, size)) < 0.35) | np.eye(size, dtype=bool)
            values = (values * kept if sparse else 2 * values / size).round(3)
        name = self.parameter((axis, axis + "'"), values)
        return self.forms.name(name, {axis: axis + "'", axis + "'": axis} if self.chance(0.3) else None)

    def flow(self, source, target, axes=None, section="flows", **rest):
        ends = {"from": source, "to": target}
        ends = {
            key: self.forms.name(end) if isinstance(end, str) else end for key, end in ends.items() if end
        }
        self.forms.move(section, self.axes if axes is None else axes, ends | rest)

    def add_compartments(self):
        forms = self.forms
        self.people = self.value(500, 2000)
        forms.declare("compartments", "S", self.axes, {"initial": self.people})
        for name in "eiR":
            entry = {"aged": self.aged[name], "infected": name != "R"}
            forms.declare("compartments", name, self.axes, entry | self.start(name))
        forms.declare("compartments", "D", self.some_axes(), {})
        forms.declare("definitions", "N", self.axes, formula("{} + {} + {} + {}", *map(forms.name, "SeiR")))
        self.prevalence = formula("{} / {}", forms.name("i"), forms.name("N"))
        self.overall = formula("{} / {}", *(forms.sum(forms.name(name), self.axes) for name in "iN"))

    def start(self, name):
        if name != "i" and self.chance(0.5):
            return {}
        amount = self.value(1, 9)
        if not self.alike and self.chance(0.4):
            axis = self.draw.choice(self.axes)
            amount = formula("{} * {}", amount, self.forms.is_label(axis, self.label(axis)))
        kind = self.draw.choice(["initial", "initial_density", "history"]) if self.aged[name] else "initial"
        shape = {"initial": "{}", "initial_density": "{} * exp(-{} * a)", "history": "{} * exp({} * t)"}
        return {kind: formula(shape[kind], amount, self.value(0.5, 1.5))}

    def infectious(self, replaced):
        """The infectiousness per head of the groups at these subscripts."""
        i, people = self.forms.name("i", replaced), self.forms.name("N", replaced)
        if "shedding" not in self.forms.axes:
            return formula("{} / {}", i, people)
        shedding = called(self.forms.name("shedding", replaced), "a")
        return formula("integral({} * {}) / {}", shedding, called(i, "a"), people)

    def add_infection(self):
        forms = self.forms
        if self.aged["i"] and self.chance(0.6):
            axes = self.some_axes()
            shape = self.draw.choice(["a * exp(1 - a / {0}) / {0}", "1.5 * (a < {0})", "2 / (1 + a / {0})"])
            forms.declare("definitions", "shedding", axes, formula(shape, self.value(1.5, 3, axes)), "(a)")
        matrices = {axis: self.matrix(axis) for axis in self.axes}
        if self.chance(0.4):
            axis = self.draw.choice(self.axes)
            change = self.draw.choice(["(t < 9)", "(1 + sin(t / 2)) / 2"])
            matrices[axis] = formula("0.6 * {} + 0.6 * {} * {}", matrices[axis], change, self.matrix(axis))
        if self.chance(0.5):
            force = self.infectious(None)
            for axis, matrix in matrices.items():
                force = forms.product(matrix, force, axis)
        else:
            primed = {axis: axis + "'" for axis in self.axes}
            body = formula(
                " * ".join(["{}"] * (len(matrices) + 1)), *matrices.values(), self.infectious(primed)
            )
            force = forms.sum(body, tuple(primed.values()))
        if self.ordered and self.chance(0.25):
            force = formula("{} + 1e-4 * {}", force, forms.below("i", self.axes[-1]))
        if self.chance(0.25):
            watched = self.draw.choice([self.prevalence, self.overall])
            force = formula("{} * where({} > {}, 0.8, 1)", force, watched, self.value(0.02, 0.05))
        self.force = forms.declare(
            "definitions", "force", self.axes, formula("{} * {}", self.value(0.6, 1.2), force)
        )
        self.flow("S", "e", name="infection", rate=self.force)

    def exit(self, name, mean):
        """How a compartment is left, after about this mean time."""
        stay = self.value(0.7 * mean, 1.3 * mean)
        kinds = [
            {"rate": formula("1 / {}", stay)},
            {"rate": formula("a / (1 + a) * 1.5 / {}", stay)},
            {"after": stay},
            {"after": stay},
            {"after": {"distribution": "gamma", "shape": self.value(2, 4), "scale": formula("{} / 3", stay)}},
            {"after": {"distribution": "lognormal", "mean": stay, "sd": mean / 3}},
            {"after": {"distribution": "uniform", "low": mean / 2, "high": formula("1.5 * {}", stay)}},
            {"after": {"density": formula("6 * a * ({0} - a) / {0}^3", stay), "until": stay}},
        ]
        return self.draw.choice(kinds) if self.aged[name] else kinds[0]

    def add_progress(self):
        forms = self.forms
        self.flow("e", "i", name="onset", **self.exit("e", 2))
        fatal = self.value(0.01, 0.2)
        shares = {forms.name("R"): formula("1 - {}", fatal), forms.name("D"): fatal}
        if not self.alike and self.chance(0.3):
            axis = self.draw.choice(self.axes)
            shares[forms.name("S", {axis: self.label(axis)})] = 0.1
            shares[forms.name("R")] = formula("0.9 - {}", fatal)
        self.flow("i", shares, name="ending", **self.exit("i", 4))
        if self.aged["R"] or self.chance(0.3):
            self.flow("R", "S", **self.exit("R", 9))
        if self.chance(0.3):
            pressure = self.draw.choice([self.prevalence, self.overall, self.force])
            by_age = "a / (2 + a)" if self.aged["i"] and self.chance(0.5) else "1"
            self.flow(
                "i", "R", name="tracing", rate=formula("{} * {} * {}", self.value(0.2, 1), by_age, pressure)
            )
        self.has_births = self.chance(0.5)
        if self.has_births:
            mortality = self.value(0.01, 0.03)
            self.flow(None, "S", flux=formula("{} * {}", mortality, self.people))
            for name in "SeiR":
                self.flow(name, None, rate=mortality)

    def add_movement(self):
        forms = self.forms
        plain = [name for name in "SeiR" if not self.aged[name]]
        axis = self.draw.choice(self.axes)
        if self.chance(0.4):
            rate = formula("{} * {}", self.draw.choice([0.05, 0.05, 300]), self.matrix(axis))
            for name in plain:
                named = {} if self.alike else {"name": f"travel{name}"}
                target = forms.name(name, {axis: axis + "'"})
                axes = (*self.axes, axis + "'")
                self.flow(name, target, axes, rate=rate, **named)
        if self.ordered and self.chance(0.4) and self.has_births:  # or the first group would empty
            rate = formula("{} / {}", self.value(0.01, 0.04), position(axis))
            shift = self.draw.choice([1, 1, -1])
            for name in plain:
                self.flow(name, forms.name(name, {axis: (axis, shift)}), name=f"ageing{name}", rate=rate)
        if not self.alike and self.chance(0.3):
            others = tuple(other for other in self.axes if other != axis)
            target = forms.name("e", {axis: self.label(axis)})
            self.flow(None, target, others, flux=formula("{} * (3 < t < 7)", self.value(0.5, 2, others)))

    def add_events(self):
        forms, axis = self.forms, self.draw.choice(self.axes)
        if self.chance(0.4):
            source, target = self.draw.choice(["SR", "Se", "iR"])
            repeats = {"every": 7.3} if self.chance(0.3) else {}
            self.flow(
                source, target, None, "events", at=self.value(3, 9), fraction=self.value(0.02, 0.2), **repeats
            )
        if has_condition := self.chance(0.3):
            when = formula(
                "{} > {}", self.draw.choice([self.prevalence, self.overall]), self.value(0.06, 0.1)
            )
            self.flow("S", "R", None, "events", when=when, fraction=self.value(0.1, 0.3))
        # As scalars this is several events, and a condition could become true between them.
        if self.ordered and self.chance(0.2) and not has_condition:
            self.flow("S", forms.name("S", {axis: (axis, 1)}), None, "events", at=11, fraction=0.25)
        if not self.alike and self.chance(0.2):
            others = tuple(other for other in self.axes if other != axis)
            self.flow(None, forms.name("i", {axis: self.label(axis)}), others, "events", at=5.5, count=4)

    def add_outputs(self):
        forms = self.forms
        forms.declare("outputs", "overall", (), self.overall)
        forms.declare("outputs", "pressure", self.axes, self.force)
        if self.aged["i"] and self.chance(0.5):
            body = formula("{} * a * {}", self.value(1, 2), called(forms.name("i"), "a"))
            forms.declare("outputs", "days", self.axes, formula("integral({})", body))
        if self.aged["i"] and self.chance(0.3):
            forms.declare("outputs", "third_day", self.axes, called(forms.name("i"), "2.9"))
