"""An SEIR in groups as a chain of ODEs, which is what a modeller would write in place of gamma stays.

The state is by stage and group: S, three latent stages, four infectious ones, and R.
"""

import numpy as np
from numba import njit
from scipy.integrate._ivp import dop853_coefficients

LATENT, ILL = (3, 3 / 4), (4, 4 / 6)  # stages, and the rate out of each
FIRST_ILL, STAGES = 1 + LATENT[0], 2 + LATENT[0] + ILL[0]
EXITS = np.array([0.0, *[LATENT[1]] * LATENT[0], *[ILL[1]] * ILL[0], 0.0])
PEOPLE, SEED, END = 1e6, 10.0, 300.0
_WEIGHTS = np.vstack([dop853_coefficients.A[:12, :12], dop853_coefficients.B])
_ESTIMATES = np.array([dop853_coefficients.E5, dop853_coefficients.E3])
_EARLY, _EARLY_FLOOR = 5.0, 1e-3  # counts that leave zero would cost it many steps
fast = njit(fastmath=True, error_model="numpy")


def start(groups):
    state = np.zeros((STAGES, groups))
    state[0] = PEOPLE
    state[:2, 0] += -SEED, SEED
    return state


def head_counts(state):
    return np.add.reduceat(state, [0, 1, FIRST_ILL, STAGES - 1])


@fast
def _change(state, by_source, change):
    infections = change[0]
    infections[:] = 0.0
    for source in range(state.shape[1]):
        ill = 0.0
        for stage in range(FIRST_ILL, STAGES - 1):
            ill += state[stage, source]
        for group in range(len(infections)):
            infections[group] += by_source[source, group] * ill
    for group in range(len(infections)):
        change[1, group] = infections[group] * state[0, group] - EXITS[1] * state[1, group]
        infections[group] *= -state[0, group]
    for stage in range(2, STAGES):
        before, own = EXITS[stage - 1], EXITS[stage]
        for group in range(len(infections)):
            change[stage, group] = before * state[stage - 1, group] - own * state[stage, group]


@fast
def _combine(into, base, weights, scale, slopes):
    for k in range(len(into)):
        into[k] = base[k]
    for m in range(len(weights)):
        if weights[m] != 0.0:
            factor, slope = scale * weights[m], slopes[m]
            for k in range(len(into)):
                into[k] += factor * slope[k]


@fast
def dop853(initial, by_source, tolerance):
    """The final state. `by_source` is the transposed matrix of infections per pair and day."""
    state, trial, slopes = initial.copy(), initial.copy(), np.zeros((13, *initial.shape))
    old, new, flat_slopes = state.reshape(-1), trial.reshape(-1), slopes.reshape(13, -1)
    nothing, fifth, third = np.zeros_like(old), np.zeros_like(old), np.zeros_like(old)
    now, width = 0.0, 0.1
    _change(state, by_source, slopes[0])
    while now < END:
        width = min(width, END - now)
        for stage in range(1, 13):
            _combine(new, old, _WEIGHTS[stage], width, flat_slopes)
            _change(trial, by_source, slopes[stage])
        _combine(fifth, nothing, _ESTIMATES[0], 1.0, flat_slopes)
        _combine(third, nothing, _ESTIMATES[1], 1.0, flat_slopes)
        floor, high, low = _EARLY_FLOOR if now < _EARLY else 1e-30, 0.0, 0.0
        for k in range(len(old)):
            per_allowed = 1.0 / (tolerance * (max(abs(old[k]), abs(new[k])) + floor))
            high, low = high + (fifth[k] * per_allowed) ** 2, low + (third[k] * per_allowed) ** 2
        error = width * high / np.sqrt((high + 0.01 * low) * len(old) + 1e-300)
        if error <= 1.0:
            now += width
            for k in range(len(old)):
                old[k], flat_slopes[0, k] = new[k], flat_slopes[12, k]
        width *= min(6.0, max(0.3, 0.9 * (error + 1e-12) ** -0.125))
    return state


def diffrax_solver(groups):
    """A function like `dop853`, by diffrax's Dopri8, compiled whole."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def change(_, state, by_source):
        leaving = (EXITS[:, None] * state).at[0].set(state[0] * (state[FIRST_ILL:-1].sum(axis=0) @ by_source))
        return jnp.concatenate([jnp.zeros((1, groups)), leaving[:-1]]) - leaving

    @jax.jit
    def solve(initial, by_source, tolerance):
        control = diffrax.PIDController(rtol=tolerance, atol=1e-8 * tolerance)
        term, method = diffrax.ODETerm(change), diffrax.Dopri8()
        return diffrax.diffeqsolve(
            term, method, 0.0, END, 0.1, initial, by_source, stepsize_controller=control
        ).ys[0]

    return lambda *arguments: np.asarray(solve(*arguments))
