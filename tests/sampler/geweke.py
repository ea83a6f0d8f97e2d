"""Geweke's joint-distribution test.

Each of many chains starts at an exact draw of the parameters, then alternates between redrawing
the responses and sweeping. If the sweep leaves the posterior invariant, every state of every chain
has the joint law, however slowly the chains mix. So the chains' means are independent and
unbiased, and their spread gives honest standard errors against direct draws from that law.
"""

import dataclasses

import numpy as np
from scipy import special, stats

from lsbvar.jit import compiled as jitted
from lsbvar.sampler import compiled, reference
from lsbvar.sampler.coordinates import Coordinates
from lsbvar.sampler.draws import Parameters
from lsbvar.sampler.kernels.state import Plan
from lsbvar.sampler.kernels.workspace import allocate_work
from lsbvar.sampler.layout import lay_out
from tests.sampler import toys

CHAINS = 100
FALSE_ALARMS = 0.001  # the share of seeds with which a right sampler would fail a test


def quantities(problem, draws, y):
    """Functions of the joint draw with light tails, by name."""
    series, n = problem.series, len(y)
    phi, level = toys.dynamics_and_levels(problem, draws)
    lag = np.concatenate([np.zeros_like(y[:, :, :1]), y[:, :, :-1]], axis=2)
    error = (y - np.einsum("nijl,nitl->nitj", phi, lag) - level) * series.modelled()[:, :, None]
    squares = np.einsum("nitj,njl,nitl->nit", error, np.linalg.inv(draws.Sigma), error)
    away = draws.atoms.reshape(n, problem.components, -1) - draws.base_mean[:, None]
    spread = np.einsum("nha,nab,nhb->nh", away, np.linalg.inv(draws.base_cov), away)
    labels, gap = draws.labels, np.isnan(series.y).any(axis=2)
    occupied = (labels[:, :, None] == np.arange(problem.components)).any(axis=1)
    imputed = np.tanh(y[:, *problem.missing.T] / 2)
    found = {
        "log |Sigma|": np.linalg.slogdet(draws.Sigma)[1],
        "Sigma corner": np.tanh(draws.Sigma[:, 0, -1]),
        "errors at gaps": np.log1p(squares * gap).sum(axis=(1, 2)),
        "errors elsewhere": np.log1p(squares * ~gap).sum(axis=(1, 2)),
        "errors times lag": np.tanh(error * lag).sum(axis=(1, 2, 3)),
        "imputed": imputed.sum(axis=1),
        "imputed²": (imputed**2).sum(axis=1),
        "G²": np.log((draws.G**2).sum(axis=(1, 2))),
        "log |V0|": np.linalg.slogdet(draws.base_cov)[1],
        "occupied atoms' spread": np.log1p(spread * occupied).sum(axis=1),
        "empty atoms' spread": np.log1p(spread * ~occupied).sum(axis=1),
        "clusters": occupied.sum(axis=1),
        "mean label": labels.mean(axis=1),
        "last label": labels.max(axis=1),
        "label 0": (labels == 0).mean(axis=1),
        "label 1": (labels == 1).mean(axis=1),
        "label by group": labels[:, ::2].mean(axis=1) - labels[:, 1::2].mean(axis=1),
        "together in a group": (labels[:, 2:] == labels[:, :-2]).mean(axis=1),
        "together across groups": (labels[:, 1:] == labels[:, :-1]).mean(axis=1),
    }
    own = np.take_along_axis(away, labels[:, :, None], axis=1)
    logit = draws.alpha @ problem.stick_design.T
    # A coefficient that has lost touch with the data keeps its law, but its score grows.
    pulled = error @ np.linalg.inv(draws.Sigma)[:, None]
    by_lag = (pulled.swapaxes(2, 3) @ lag).reshape(n, len(series.y), -1)
    surprise = (labels == 0) - special.expit(logit[:, :1]).sum(axis=1)
    scores = {
        "atom": (by_lag * (labels == labels[:, :1])[..., None]).swapaxes(1, 2) @ problem.modifiers,
        "B": np.tensordot(pulled, series.x, [(1, 2), (0, 1)]),
        "Gamma": np.tensordot(pulled.sum(axis=2), series.z, [1, 0]),
        "first stick": surprise @ problem.stick_design,
    }
    vectors = {f"score of {name}": np.log1p(s.reshape(n, -1) ** 2) for name, s in scores.items()}
    vectors |= {
        "G": draws.G.reshape(n, -1),
        "own atom": own.mean(axis=1) + draws.base_mean,
        "own atom's spread": np.log1p(10 * own**2).mean(axis=1),
        "base mean": draws.base_mean,
        "log stick variance": np.log(draws.alpha_var),
        "alpha": np.tanh(draws.alpha[:, :2]).reshape(n, -1),
        "alpha²": (np.tanh(draws.alpha / 2) ** 2).sum(axis=2)[:, :3],
    }
    for name, values in vectors.items():
        found |= {f"{name} {j}": column for j, column in enumerate(values.T)}
    for h in range(min(problem.components - 1, 3)):
        found[f"stick {h} fits"] = (np.tanh(logit[:, h]) * (labels == h)).sum(axis=1)
    return found


def scores(problem, chains, rng):
    """A t statistic for each quantity. `chains` has each chain's draws and responses."""
    direct = toys.draw_prior(problem, 15_000, rng)
    expected = quantities(problem, direct, toys.draw_responses(problem, direct, rng))
    sampled = [quantities(problem, *chain) for chain in chains]
    found = {}
    for name, values in expected.items():
        means = np.array([chain[name].mean() for chain in sampled])
        error = np.sqrt(means.var(ddof=1) / len(means) + values.var() / len(values))
        found[name] = (means.mean() - values.mean()) / max(error, 1e-9)
    return found


def failures(found):
    limit = stats.t.isf(FALSE_ALARMS / len(found) / 2, CHAINS - 1)
    return {name: round(float(t), 1) for name, t in found.items() if not abs(t) < limit}


def check_reference(problem, length=12, seed=1):
    """The quantities that fail under the reference sweep."""
    rng = np.random.default_rng(seed)
    starts, chains = toys.draw_prior(problem, CHAINS, rng), []
    for chain in range(CHAINS):
        state, kept, responses = toys.one(starts, chain), [], []
        for _ in range(length):
            y = toys.draw_responses(problem, toys.block([state]), rng)[0]
            reference.sweep(state, toys.observing(problem, y), rng)
            y[*problem.missing.T] = state.imputed
            kept.append(toys.one(toys.block([state]), 0))
            responses.append(y)
        chains.append((toys.block(kept), np.array(responses)))
    return failures(scores(problem, chains, rng))


@jitted
def _redraw(y, noise, parameters, pilot, design, first, products):
    """Draw responses in working coordinates, and the products of their complete transitions."""
    atoms, labels, G, root = parameters
    phi, effects, whiten = pilot
    u, modifiers, followed, modelled, complete, p = design
    k, width = y.shape[2], modifiers.shape[1]
    d = k * width
    v = np.zeros(d + k + p + 1)
    products[:] = 0
    for i in range(y.shape[0]):
        for t in range(y.shape[1]):
            if not modelled[i, t]:
                for j in range(k if followed[i, t] else 0):
                    y[i, t, j] = first[i, j, k]
                    for b in range(k):
                        y[i, t, j] += first[i, j, b] * noise[i, t, b]
                continue
            v[:] = 0
            for a in range(d):
                for b in range(k if t else 0):
                    v[a] += whiten[a // width, b] * y[i, t - 1, b] * modifiers[i, a % width]
            for j in range(k):
                y[i, t, j] = 0
                for a in range(d):
                    v[d + j] += atoms[labels[i], j * d + a] * v[a]
                for b in range(k):
                    v[d + j] += root[j, b] * noise[i, t, b]
                    y[i, t, j] += phi[j, b] * y[i, t - 1, b] if t else 0
                for a in range(u.shape[2]):
                    v[d + j] += G[j, a] * u[i, t, a]
                    y[i, t, j] += effects[j, a] * u[i, t, a]
                y[i, t, j] += v[d + j]
            for a in range(p + 1):
                v[d + k + a] = u[i, t, a]
            for a in range(len(v) if complete[i, t] else 0):
                for b in range(a + 1):
                    products[a * (a + 1) // 2 + b, i] += v[a] * v[b]


class _Bench:
    """A compiled chain whose responses can be redrawn in place."""

    def __init__(self, problem):
        series, self.problem = problem.series, problem
        self.layout = layout = lay_out(problem, Coordinates.of(problem))
        order, frame = layout.order, layout.coordinates
        self.y = np.zeros(series.y.shape)
        gap = np.isnan(series.y).any(axis=2)
        complete = ~gap & ~np.pad(gap, ((0, 0), (1, 0)))[:, :-1]
        u = np.concatenate([series.x, np.repeat(series.z[:, None], gap.shape[1], 1)], axis=2)
        masks = (series.followed(), series.modelled(), complete)
        self.design = (*(a[order] for a in (u, problem.modifiers, *masks)), series.x.shape[2])
        self.pilot = tuple(map(np.ascontiguousarray, (frame.phi, frame.G, frame.whiten)))
        laws = [toys.first_visit_law(series, i) for i in order]
        self.first = np.array([np.column_stack([r, m]) for m, r in laws]) / frame.scale[:, None]
        # Lay out the numbers of the cells, to learn which cell lands where.
        numbers = np.zeros(self.y.shape)
        numbers[order] = 1 + np.arange(self.y.size).reshape(self.y.shape)
        unscaled = dataclasses.replace(frame, scale=np.ones_like(frame.scale))
        marked = lay_out(toys.observing(problem, numbers), unscaled)
        marked.observed.flat[marked.data.gaps.cells] = numbers[*problem.missing.T]
        sources = (marked.data.gaps.before, marked.data.gaps.after, marked.observed)
        self.sources = [source.astype(int) for source in sources]
        self.cells = np.zeros(self.y.size + 1)
        self.y = self.cells[1:].reshape(self.y.shape)
        self.gaps = numbers[*problem.missing.T].astype(int)

    def redraw(self, state, rng):
        data, noise = self.layout.data, rng.standard_normal(self.y.shape)
        parameters = (state.atoms, state.labels, state.G, np.linalg.cholesky(state.Sigma))
        _redraw(self.y, noise, parameters, self.pilot, self.design, self.first, data.products)
        targets = (data.gaps.before, data.gaps.after, state.y)
        for target, source in zip(targets, self.sources, strict=True):
            self.cells.take(source, out=target)

    def read(self, kept, responses):
        """A chain in the data's units."""
        frame, position = self.layout.coordinates, self.layout.position
        working = Parameters(**{name: np.array(values) for name, values in kept.items()})
        size = working.base_mean.shape[1]
        change = frame._atom_outward(np.eye(size)) - frame._atom_outward(np.zeros(size))
        change = change.reshape(size, size)
        draws = dataclasses.replace(
            frame.outward(working),
            labels=working.labels[:, position],
            base_cov=change.T @ working.base_cov @ change,
        )
        return draws, np.array(responses)[:, position] * frame.scale


def check_compiled(problem, plan=None, extra=None, length=150, seed=1):
    """The quantities that fail, and the moves' tally. `extra` is a step to make after each sweep.

    With `extra`, the plan is for it alone, and the sweeps are plain Gibbs sweeps.
    """
    rng, bench = np.random.default_rng(seed), _Bench(problem)
    layout, starts = bench.layout, toys.draw_prior(problem, CHAINS, rng)
    planned = allocate_work(layout.data, plan or Plan())
    work = allocate_work(layout.data, Plan()) if extra else planned
    names = [field.name for field in dataclasses.fields(Parameters) if field.name != "imputed"]
    chains, tally, sweeps = [], 0, 1 if extra else 2
    for chain in range(CHAINS):
        arrays = compiled.start(problem, toys.one(starts, chain))
        # Any fixed tuning is valid, but one that is learnt from the state is not.
        arrays["shares"][:] = 1 / len(arrays["shares"])
        arrays["stick_information"][:] = 0.3 * np.eye(layout.data.m)
        arrays["step"][:] = 0.35
        state = compiled.as_state(layout, arrays)
        trace = compiled.empty_trace(layout, state, 0)
        kept, responses = {name: [] for name in names}, []
        for _ in range(length):
            bench.redraw(state, rng)
            compiled.run(state, layout.data, layout.prior, work, rng, trace, 0, sweeps, 0, 0, 9)
            if extra:
                extra(state, layout.data, layout.prior, planned, rng)
            bench.cells[bench.gaps] = state.y.take(layout.data.gaps.cells)
            responses.append(bench.y.copy())
            for name in names:
                kept[name].append(getattr(state, name).copy())
        chains.append(bench.read(kept | {"imputed": []}, responses))
        tally += state.tally
    return failures(scores(problem, chains, rng)), tally
