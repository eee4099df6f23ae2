"""Random ordinary models on realistic scales. Each is data, from which a scenario and an ODE are written."""

import itertools
import math
import random
from dataclasses import dataclass, field
from typing import NamedTuple

import yaml


class Flow(NamedTuple):
    source: str | None
    target: str | None
    rate: str  # per head; from outside, in all
    is_new: bool = False


class Erlang(NamedTuple):
    target: str | None
    shape: int
    mean: float


@dataclass
class Model:
    """A rate may use `over`, which is 1 while the compartment of `switch` is above its level, and else 0."""

    kind: str
    end: float  # of the trajectory that is compared
    slowest: float  # rate
    starts: dict[str, float] = field(default_factory=dict)
    infected: set[str] = field(default_factory=set)
    flows: list[Flow] = field(default_factory=list)
    stays: dict[str, Erlang] = field(default_factory=dict)
    switch: tuple[str, float] | None = None

    def add(self, name, start=0.0, infected=False):
        self.starts[name] = start
        if infected:
            self.infected.add(name)

    def flow(self, source, target, rate, is_new=False):
        self.flows.append(Flow(source, target, str(rate), is_new))

    def scenario(self):
        def ends(source, target):
            return {key: name for key, name in (("from", source), ("to", target)) if name}

        flows = [
            ends(flow.source, flow.target)
            | {"rate" if flow.source else "flux": flow.rate}
            | ({"new_infection": flow.is_new} if flow.target in self.infected else {})
            for flow in self.flows
        ]
        flows += [
            ends(name, target) | {"after": {"distribution": "gamma", "shape": shape, "scale": mean / shape}}
            for name, (target, shape, mean) in self.stays.items()
        ]
        compartments = {
            name: {"initial": start, "infected": name in self.infected, "aged": name in self.stays}
            for name, start in self.starts.items()
        }
        document = {"compartments": compartments, "flows": flows}
        if self.switch:
            document["definitions"] = {"over": "{} > {}".format(*self.switch)}
        return yaml.safe_dump(
            document | {"simulation": {"end": self.end, "every": self.end / 20}}, sort_keys=False
        )


class Dice(random.Random):
    def size(self, low, high):
        """Even in the logarithm; half of them round, as people type them."""
        return float(f"{math.exp(self.uniform(math.log(low), math.log(high))):.{self.choice([2, 7])}g}")

    def chance(self, probability):
        return self.random() < probability


def random_model(seed):
    dice = Dice(seed)
    return KINDS[seed % len(KINDS)](dice)


def _stay(model, dice, source, target, mean):
    if dice.chance(0.25):
        model.stays[source] = Erlang(target, dice.randint(2, 4), mean)
    else:
        model.flow(source, target, 1 / mean)


def _hosts(kind, dice, demographies):
    demography = dice.choice(demographies)
    death = 1 / (365 * (dice.size(1, 10) if demography == "logistic" else dice.size(5, 80)))
    model = Model(f"{kind}, {demography}", dice.choice([100, 365, 1000]), death)
    model.add("S", size := dice.size(1, 1e8))
    return model, demography, size


def _demography(model, dice, demography, size, hosts, newborn="S"):
    death, everyone = model.slowest, " + ".join(hosts)
    if demography == "closed":
        return
    for name in hosts:
        model.flow(name, None, death)
    if demography == "balanced":
        model.flow(None, newborn, f"{death} * ({everyone})")
    elif demography == "open":
        model.flow(None, newborn, death * size)
    else:
        growth, parents = death * dice.size(0.5, 20), dice.choice([everyone, newborn])
        model.flow(None, newborn, f"{death + growth} * ({parents})")
        for name in hosts:
            model.flow(name, None, f"{growth / size} * ({everyone})")


def _force(dice, rate, size, carriers, hosts):
    forms = [
        f"{rate / size} * ({carriers})",
        f"{rate} * ({carriers}) / ({hosts})",
        f"{rate / size} * ({carriers}) / (1 + {dice.size(1, 1000) / size} * ({carriers}))",
        f"{2 * rate} * ({carriers}) / ({size} + S)",
    ]
    return dice.choice(forms)


def _one_strain(kind, dice, demographies=("closed", "open", "balanced", "logistic")):
    model, demography, size = _hosts(kind, dice, demographies)
    days, first = dice.size(2, 100), size * dice.size(1e-6, 1e-2)
    model.add("I", first, infected=True)
    entry = "I"
    if dice.chance(0.4):
        model.add(entry := "E", infected=True)
        _stay(model, dice, "E", "I", dice.size(1, 30))
    if dice.chance(0.7):
        model.add("R", size * dice.choice([0, 0, 0.1]))
        if demography == "closed" or dice.chance(0.5):
            _stay(model, dice, "R", "S", dice.size(30, 3000))
    _stay(model, dice, "I", "R" if "R" in model.starts else "S", days)
    is_vaccinated = dice.chance(0.4)
    if is_vaccinated:
        model.add("V")
        model.flow("S", "V", dice.size(1e-5, 1e-2))
        if demography == "closed" or dice.chance(0.5):
            model.flow("V", "S", dice.size(1e-4, 1e-2))
    hosts = list(model.starts)
    force = _force(dice, dice.size(0.5, 20) / days, size, "I", " + ".join(hosts))
    model.flow("S", entry, force, is_new=True)
    if is_vaccinated and dice.chance(0.5):
        model.flow("V", entry, f"{dice.size(0.02, 0.8)} * {force}", is_new=True)
    if demography in ("open", "logistic") and dice.chance(0.5):
        model.flow("I", None, dice.size(1e-3, 1) / days)
    _demography(model, dice, demography, size, hosts)
    return model, size, days


def balanced_births(dice):
    return _one_strain("one strain", dice, ["balanced"])[0]


def reservoirs(dice):
    """The ill shed into water, from which everybody can catch it too."""
    model, size, days = _one_strain("reservoir", dice)
    shed, decay = dice.size(1e-2, 1e6), dice.size(0.01, 1)
    entry = next(flow.target for flow in model.flows if flow.is_new)
    model.add("W", dice.choice([0, shed]), infected=True)
    model.flow(None, "W", f"{shed} * I")
    model.flow("W", None, decay)
    half = size * shed / decay * dice.size(1e-3, 10)
    drinking = dice.size(0.3, 10) * half * decay / (shed * size * days)
    model.flow("S", entry, f"{drinking} * W / ({half} + W)", is_new=True)
    return model


def logistic_hosts(dice):
    return _one_strain("one strain", dice, ["logistic"])[0]


def thresholds(dice):
    model, size, days = _one_strain("threshold", dice, ["closed", "open", "balanced"])
    level, rate = size * dice.size(1e-5, 0.1), dice.size(0.1, 3) / days
    target, form = "R" if "R" in model.starts else "S", dice.randrange(5)
    if form < 2:
        model.flow(
            "I", target, [f"{rate} / (1 + I / {level})", f"{rate} * min(1, {level} / max(I, 1e-300))"][form]
        )
        return model
    model.switch = "I", level
    if form < 4:
        model.flow("I", target, f"{rate} * {'over' if form == 2 else '(1 - over)'}")
    else:
        kept = f"(1 - {dice.size(0.1, 0.9)} * over)"
        model.flows = [x._replace(rate=f"{kept} * {x.rate}") if x.is_new else x for x in model.flows]
    return model


def strains(dice):
    model, demography, size = _hosts("strains", dice, ["closed", "open", "balanced", "logistic"])
    names = ["X", "Y", "W"][: dice.choice([2, 2, 3])]
    coupling = dice.choice(["none", "superinfection", "mutation", "second infections"])
    forces = {}
    for name in names:
        days = dice.size(3, 100)
        model.add(name, size * dice.size(1e-5, 0.05), infected=True)
        forces[name] = f"{dice.size(0.7, 8) / days / size} * {name}"
        model.flow("S", name, forces[name], is_new=True)
        if coupling == "second infections":
            model.add(f"R{name}")
            model.flow(f"R{name}", "S", dice.size(1e-3, 1e-2))
        _stay(model, dice, name, f"R{name}" if coupling == "second infections" else "S", days)
        if demography in ("open", "logistic") and dice.chance(0.5):
            model.flow(name, None, dice.size(1e-3, 0.3) / days)
    for one, other in itertools.permutations(names, 2):
        if coupling == "second infections":
            model.flow(f"R{one}", other, f"{dice.size(0.1, 1.5)} * {forces[other]}", is_new=True)
        elif coupling != "none" and one < other:
            is_mutation = coupling == "mutation"
            model.flow(
                one, other, dice.size(1e-7, 1e-3) if is_mutation else f"{dice.size(0.1, 2)} * {forces[other]}"
            )
    _demography(model, dice, demography, size, list(model.starts))
    model.kind += f", {coupling}"
    return model


def immune_responses(dice):
    death, cells, loss = dice.size(0.01, 0.2), dice.size(1e2, 1e8), dice.size(0.2, 2)
    model = Model("within a host", dice.choice([30, 100]), death)
    model.add("T", cells)
    model.add("I", infected=True)
    model.add("V", dice.size(1e-3, 10), infected=True)
    made, cleared = dice.size(1, 1e4), dice.size(1, 30)
    model.flow(None, "T", death * cells)
    model.flow("T", None, death)
    model.flow("T", "I", f"{dice.size(0.7, 20) * loss * cleared / made / cells} * V", is_new=True)
    _stay(model, dice, "I", None, 1 / loss)
    model.flow(None, "V", f"{made} * I")
    model.flow("V", None, cleared)
    usual = {"I": death * cells / loss, "V": death * cells / loss * made / cleared}
    for name, prey, rate in dice.sample([("Z", "I", loss), ("A", "V", cleared)], dice.choice([1, 1, 2])):
        decay, size = dice.size(0.02, 0.5), dice.size(1e-2, 1e5)
        growth = f"{decay / usual[prey] * dice.size(0.5, 30)} * {prey} * {name}"
        damping = dice.choice(
            ["", f" / (1 + {name} / {size})", f" / (1 + {prey} / {usual[prey] * dice.size(0.3, 10)})"]
        )
        model.add(name, size * dice.size(1e-3, 0.1))
        model.flow(None, name, growth + damping)
        model.flow(name, None, decay)
        model.flow(prey, None, f"{rate / size} * {name}")
    return model


def predators(dice):
    growth, size, hunters = dice.size(0.003, 0.1), dice.size(1, 1e6), dice.size(1, 1e3)
    model = Model("predators", dice.choice([365, 1000]), growth / 10)
    model.add("S", size * dice.size(0.3, 1))
    model.add("I", size * dice.size(1e-4, 0.05), infected=True)
    model.add("P", hunters * dice.size(0.01, 1))
    death, starving, on_healthy = (
        growth * dice.size(0.3, 10),
        growth * dice.size(0.1, 1),
        dice.choice([0, 0.1, 1]),
    )
    model.flow(None, "S", f"{growth} * S")
    model.flow("S", None, f"{growth / size} * (S + I) + {on_healthy * growth / hunters} * P")
    model.flow("S", "I", f"{death / size * dice.size(0.8, 50)} * I", is_new=True)
    model.flow("I", None, f"{death} + {growth / hunters * dice.size(0.5, 10)} * P")
    model.flow(
        None,
        "P",
        f"{starving / size * dice.size(0.5, 50)} * P * ({on_healthy} * S + {dice.size(0.3, 3)} * I)",
    )
    model.flow("P", None, f"{starving} * (1 + {dice.choice([0, 1])} * P / {hunters})")
    return model


def vectors(dice):
    model, demography, size = _hosts("vectors", dice, ["closed", "open", "balanced"])
    days, life, swarm = dice.size(5, 200), dice.size(5, 30), size * dice.size(0.5, 50)
    model.add("I", size * dice.size(1e-5, 1e-2), infected=True)
    _stay(model, dice, "I", "S", days)
    _demography(model, dice, demography, size, ["S", "I"])
    model.add("M", swarm * dice.size(0.1, 1))
    model.add("L", infected=True)
    model.add("Q", infected=True)
    bites = dice.size(0.5, 6) / math.sqrt(days * life * swarm / size)
    model.flow("S", "I", f"{bites} * Q / (S + I)", is_new=True)
    model.flow("M", "L", f"{bites} * I / (S + I)", is_new=True)
    _stay(model, dice, "L", "Q", dice.size(3, 12))
    insects = Model("", 0, 1 / life)
    _demography(insects, dice, dice.choice(["open", "balanced", "logistic"]), swarm, ["M", "L", "Q"], "M")
    model.flows += insects.flows
    return model


def risk_groups(dice):
    """All have children, who are shared out among the groups."""
    model, demography, size = _hosts("risk groups", dice, ["open", "balanced"])
    share, days, contacts = dice.size(0.01, 0.5), dice.size(10, 1000), dice.size(2, 20)
    model.add("U", size * dice.size(0.01, 0.5))
    model.add("I", infected=True)
    model.add("J", size * dice.size(1e-5, 1e-3), infected=True)
    force = f"{dice.size(0.1, 3) / days} * (I + {contacts} * J) / (S + I + {contacts} * (U + J))"
    births = f"{model.slowest} * {'(S + I + U + J)' if demography == 'balanced' else size}"
    for healthy, ill, rate, part in (("S", "I", 1, f"(1 - {share})"), ("U", "J", contacts, share)):
        model.flow(None, healthy, f"{part} * {births}")
        model.flow(healthy, ill, f"{rate} * {force}", is_new=True)
        _stay(model, dice, ill, healthy, days)
    for name in model.starts:
        model.flow(name, None, model.slowest)
    return model


KINDS = (
    balanced_births,
    logistic_hosts,
    strains,
    immune_responses,
    thresholds,
    predators,
    vectors,
    risk_groups,
    reservoirs,
)
