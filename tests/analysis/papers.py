"""The five papers' own formulas, with a fixed Gauss rule. Nothing here uses agesim.

Each gives R0, the endemic state, and its characteristic function at an equilibrium's head counts.
"""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfc, gammainc

NODES, WEIGHTS = np.polynomial.legendre.leggauss(20)


def rule(*edges, width):
    cuts = np.unique(np.concatenate([edges, np.arange(min(edges), max(edges), width)]))
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (1 + NODES)).ravel(), (halves * WEIGHTS).ravel()


class Paper:
    def __init__(self, values):
        self.p = SimpleNamespace(**values)


class InfectionAge(Paper):
    name = "sir-infection-age"
    varied = ("A", "mu", "delta", "alpha1", "alpha2", "tau1", "tau2")

    def transforms(self, z):
        p = self.p
        a, w = rule(0, p.tau1, p.tau2, 600, width=2)
        x, y = np.maximum(a - p.tau1, 0), np.maximum(a - p.tau2, 0)
        w = w * np.exp(-(p.mu + z) * a - 0.06 / 0.15**3 * gammainc(3, 0.15 * y))
        return w @ (0.056 * x**2 * np.exp(-0.2 * x)), w @ (0.03 * y**2 * np.exp(-0.15 * y))

    def relapse(self, z):
        p = self.p
        return (p.k + (1 - p.k) * p.delta / (z + p.mu + p.delta)) * self.transforms(z)[1]

    def r0(self):
        p = self.p
        return p.A / (p.mu + p.alpha1 * p.A) * self.transforms(0)[0] + self.relapse(0)

    def endemic(self):
        p, (spread, removal), fresh = self.p, self.transforms(0), 1 - self.relapse(0)

        def excess(inflow):
            s = (p.A - fresh * inflow) / p.mu
            return s * spread / (1 + p.alpha1 * s + p.alpha2 * spread * inflow) - fresh

        inflow = brentq(excess, 0, p.A / fresh, xtol=1e-18)
        return {"S": (p.A - fresh * inflow) / p.mu, "R": (1 - p.k) * removal * inflow / (p.mu + p.delta)}

    def characteristic(self, z, state):
        p, s, (spread, removal) = self.p, state["S"], self.transforms(0)
        j = spread * state["R"] * (p.mu + p.delta) / ((1 - p.k) * removal)
        below = 1 + p.alpha1 * s + p.alpha2 * j
        by_s, by_j = j * (1 + p.alpha2 * j) / below**2, s * (1 + p.alpha1 * s) / below**2
        transmission = by_j * self.transforms(z)[0]
        return (z + p.mu + by_s) * (1 - transmission - self.relapse(z)) + by_s * transmission


class ProtectionPhase(Paper):
    name = "sir-protection-phase"
    varied = ("Lambda", "beta", "mu", "h", "alpha", "tau0", "tau", "gamma_S", "gamma_I", "gamma_P")

    def nu(self, z):
        p = self.p
        a, w = rule(p.tau0, p.tau, width=0.5)
        return w @ (np.exp(-(p.gamma_P + z) * a) * 6 * (a - p.tau0) * (p.tau - a)) / (p.tau - p.tau0) ** 3

    def r0(self):
        p, nu = self.p, self.nu(0)
        below = (p.mu + p.gamma_I) * (p.gamma_S + p.h - (p.alpha * p.gamma_S + p.h) * nu)
        return p.Lambda * p.beta * (1 - p.alpha * nu) / below

    def endemic(self):
        p = self.p
        return {"S": (p.mu + p.gamma_I) / p.beta, "I": p.Lambda * (1 - 1 / self.r0()) / (p.mu + p.gamma_I)}

    def characteristic(self, z, state):
        """Equation (15) and its endemic fellow in one, with the root of the recovered."""
        p, nu, s, i = self.p, self.nu(z), state["S"], state["I"]
        infected = z + p.mu + p.gamma_I - p.beta * s
        both = (z + p.gamma_S + p.h + p.beta * i) * infected + p.beta**2 * s * i
        return (both * (1 - p.alpha * nu) - (1 - p.alpha) * p.h * nu * infected) * (z + p.gamma_R)


class LatencyRelapse(Paper):
    name = "seir-latency-relapse"
    varied = ("Pi", "mu", "p", "gamma", "beta", "alpha", "sigma")

    def zeta(self, z):
        """The hazard has the period 40π, so the periods sum as a geometric series."""
        period = 40 * np.pi
        a, w = rule(0, period, width=2)
        rate = self.p.mu + 0.015 + z
        survival = np.exp(-rate * a + 0.3 * (np.cos((a - 10) / 20) - np.cos(0.5)))
        return w @ (0.015 * (1 + np.sin((a - 10) / 20)) * survival) / (1 - np.exp(-rate * period))

    def relapse(self, z):
        p = self.p
        return p.alpha * p.sigma * (p.p + (1 - p.p) * self.zeta(z)) / (z + p.mu + p.sigma)

    def r0(self):
        p = self.p
        return (p.beta * p.Pi / p.mu * self.zeta(0) + self.relapse(0)) / (p.mu + p.alpha)

    def endemic(self):
        p = self.p
        need = (p.mu + p.alpha - self.relapse(0)) / self.zeta(0)
        i = (p.beta * p.Pi / need - p.mu) / (p.mu * p.gamma + p.beta)
        return {"S": (p.Pi - need * i) / p.mu, "I": i, "R": p.alpha * i / (p.mu + p.sigma)}

    def characteristic(self, z, state):
        p, i = self.p, state["I"]
        force, slope = p.beta * i / (1 + p.gamma * i), p.beta * state["S"] / (1 + p.gamma * i) ** 2
        return (z + p.mu + force) * (z + p.mu + p.alpha - self.relapse(z)) - (z + p.mu) * slope * self.zeta(z)


class VaccinationAge(Paper):
    name = "sveir-vaccination-age"
    varied = ("Lambda", "mu0", "nu", "k0", "k1")
    ages = rule(0, 2500, width=1)

    def parts(self, z):
        """What the susceptible lose for good, and the infections from one infection per susceptible."""
        p, (a, w) = self.p, self.ages
        alive = -(p.mu0 + 0.01 + z) * a + 0.2 * (1 - np.exp(-0.05 * a))
        waning = w @ (0.1 * a**2 / (25 + a**2) * np.exp(alive - 0.1 * a + 0.5 * np.arctan(a / 5)))
        onset = w @ (0.5 * (1 - np.exp(-a / 2)) * np.exp(alive - a / 2 + 1 - np.exp(-a / 2)))
        between = p.k1 * np.exp(0.8 - 0.4 * a) * np.sqrt(5 * np.pi) * erfc(np.sqrt(0.05) * (4 - a))
        spread = w @ ((p.k0 * a * np.exp(-a / 2) + between) * np.exp(alive - 0.3 * a) * np.sqrt(1 + a / 2))
        return z + p.mu0 + p.nu * (1 - waning), onset * spread

    def r0(self):
        loss, spread = self.parts(0)
        return self.p.Lambda / loss * spread

    def endemic(self):
        return {"S": 1 / self.parts(0)[1]}

    def characteristic(self, z, state):
        """Equations (88) and (96) in one, with the root of the recovered."""
        force, (loss, spread) = self.p.Lambda / state["S"] - self.parts(0)[0], self.parts(z)
        return (loss * state["S"] * spread - force - loss) * (z + self.p.mu0)


class Tuberculosis(Paper):
    name = "tb-imperfect-treatment"
    varied = ("Lambda", "b", "beta", "delta_e", "delta_i", "r1", "r2", "tau")

    def parts(self, z):
        """The chance q that a latent case turns active, and the net rate of leaving I."""
        p = self.p
        latent = np.exp(-(z + p.b + p.delta_e) * p.tau) / (z + p.b + p.delta_e + 0.55)
        relapse = 0.1 * np.exp(-(z + p.b) * p.tau) / (z + p.b + 0.1)
        q = (0.3 + 0.25 * relapse) * latent
        return q, z + p.r1 + p.r2 + p.b + p.delta_i - p.r1 * relapse - p.r2 * q

    def r0(self):
        q, leaving = self.parts(0)
        return self.p.beta * self.p.Lambda / self.p.b * q / leaving

    def endemic(self):
        p = self.p
        return {"S": p.Lambda / p.b / self.r0(), "I": p.b * (self.r0() - 1) / p.beta}

    def characteristic(self, z, state):
        p, (q, leaving), s, i = self.p, self.parts(z), state["S"], state["I"]
        return (z + p.b + p.beta * i) * (p.beta * s * q - leaving) - p.beta**2 * s * i * q


PAPERS = (InfectionAge, ProtectionPhase, LatencyRelapse, VaccinationAge, Tuberculosis)
