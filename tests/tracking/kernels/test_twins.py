"""Tracking's kernels against their NumPy twins, and both against brute force on tiny cases."""

from itertools import groupby, product
from statistics import median_high

import numpy as np
import pytest
import twins
from scipy.optimize import LinearConstraint, minimize, nnls
from synthetic import duet

from musisep_nb.spectrograms import log_bin, sparse_spectrogram
from musisep_nb.tracking import _spectrum as spectrum
from musisep_nb.tracking._find import f0
from musisep_nb.tracking._find.segments import cut
from musisep_nb.tracking._find.whitening import whiten
from musisep_nb.tracking._kernels import assignment
from musisep_nb.tracking._kernels.paths import N_CANDIDATES, Moves, viterbi
from musisep_nb.tracking._kernels.templates import N_PITCHES
from musisep_nb.tracking._stems.model import die_away
from musisep_nb.tracking._timbre import NODES, Timbres
from musisep_nb.tracking.notes import Spans
from musisep_nb.tracking.notes.cutting import staircase

MOVES = Moves(free=3.5, jump=0.15, start=0.2)
SURPRISES = np.random.default_rng(1).normal(0, 0.05, (200, N_PITCHES)).astype(np.float32)
seeds = pytest.mark.parametrize("seed", range(3))


@pytest.fixture(scope="module")
def weighed():
    u = sparse_spectrogram(duet().sum(axis=0), 16000)[: int(log_bin(8000))].T
    whitened = whiten(u, 1.0)
    templates = f0.build_templates(
        Timbres.plain(np.random.default_rng(0).random((2, len(NODES)))), u.shape[1]
    )
    tracker = f0.Tracker(whitened, templates, SURPRISES.__getitem__)
    resting = f0.Tracks(*np.zeros((2, len(u), 2), np.float32))
    return whitened, templates, tracker.candidates(resting, (0, 1))


def test_the_pair_costs_are_those_of_the_twin(weighed):
    whitened, templates, pairs = weighed
    for t in range(5, len(pairs.cost), 20):
        expected = twins.pair_costs(
            whitened.frames[t], whitened.scales[t], templates, (0, 1), pairs.pitch[t], SURPRISES[t]
        )
        used = pairs.cost[t] < 100
        assert used.sum() > 50
        np.testing.assert_allclose(pairs.cost[t][used], expected[used], atol=5e-3)


@seeds
def test_two_amplitudes_are_those_of_non_negative_least_squares(seed):
    for a, b, data in np.random.default_rng(seed).random((20, 3, 4)) ** 3:
        a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
        expected = nnls(np.c_[a, b], data)[0]
        np.testing.assert_allclose(
            twins.two_amplitudes(a @ data, b @ data, a @ b), expected, atol=1e-9
        )


def path_cost(pitch, cost, chosen):
    frames = np.arange(len(cost))
    p = pitch[frames[:, None], [0, 1], chosen]
    step = np.abs(np.diff(p, axis=0))
    moves = np.where(step <= 3.5, 0, np.where(p[1:] * p[:-1] == 0, 0.2, 0.15 * (1 + step / 102.4)))
    return cost[frames, *chosen.T].sum(dtype=float) + moves.sum(dtype=float)


def test_viterbi_finds_a_path_as_cheap_as_the_twins(weighed):
    pairs = weighed[2]
    fast, plain = (find(pairs.pitch, pairs.cost, MOVES) for find in (viterbi, twins.viterbi))
    assert path_cost(pairs.pitch, pairs.cost, fast) == pytest.approx(
        path_cost(pairs.pitch, pairs.cost, plain)
    )


@seeds
def test_viterbi_finds_the_path_that_brute_force_finds(seed):
    rng, size = np.random.default_rng(seed), N_CANDIDATES
    pitch, cost = np.zeros((4, 2, size), "f4"), np.full((4, size, size), 1e3, "f4")
    pitch[:, :, 1:3], cost[:, :3, :3] = (
        rng.choice([200, 202, 300], (4, 2, 2)),
        rng.random((4, 3, 3)),
    )
    least = min(
        path_cost(pitch, cost, np.reshape(path, (4, 2))) for path in product(range(3), repeat=8)
    )
    for find in viterbi, twins.viterbi:
        assert path_cost(pitch, cost, find(pitch, cost, MOVES)) == pytest.approx(least)


@seeds
def test_the_beam_finds_the_assignment_that_brute_force_finds(seed):
    rng = np.random.default_rng(seed)
    alone, (after, above) = rng.random((6, 3)), rng.normal(size=(2, 6, assignment.REACH))
    links = assignment.Links(after, above, np.arange(6) + 1)

    def cost(labels):
        total, lasts = alone[np.arange(6), labels].sum(), {}
        for note, owner in enumerate(labels):
            for other, last in lasts.items():
                wrong_way = above[note, note - last] * (owner - other) > 0
                total += (
                    after[note, note - last]
                    if other == owner
                    else abs(above[note, note - last]) * wrong_way
                )
            lasts[owner] = note
        return total

    best = min(product(range(3), repeat=6), key=cost)
    labels, linked = assignment.assign(alone, links, 200)
    assert tuple(labels) == best
    assert cost(best) == pytest.approx(alone[np.arange(6), labels].sum() + linked)
    np.testing.assert_array_equal(twins.assign(alone, links, 200), labels)


@seeds
def test_a_narrow_beam_over_overlapping_notes_agrees_with_the_twin(seed):
    rng = np.random.default_rng(seed)
    alone, stops = rng.random((120, 3)), np.arange(120) + rng.integers(1, 6, 120)
    links = assignment.Links(*rng.normal(size=(2, 120, assignment.REACH)), stops)
    np.testing.assert_array_equal(
        assignment.assign(alone, links, 6)[0], twins.assign(alone, links, 6)
    )


@seeds
def test_combs_are_spread_and_collected_as_in_the_twin(seed):
    rng = np.random.default_rng(seed)
    row, areas, rows = rng.integers(4, size=9), rng.random((9, 12)), rng.random((4, 300))
    combs = spectrum.make_combs(
        row,
        rng.uniform(3, 90, 9),
        inharmonicity=rng.uniform(0, 1e-3, 9),
        width=1,
        blur=rng.uniform(0, 0.6, 9),
    )
    teeth = twins.teeth(combs, 12, 300)
    expected = np.eye(4)[row].T @ np.einsum("th,thb->tb", areas, teeth)
    np.testing.assert_allclose(spectrum.draw_combs(combs, areas, (4, 300)), expected, atol=1e-4)
    np.testing.assert_allclose(
        spectrum.read_combs(combs, rows, 12), np.einsum("thb,tb->th", teeth, rows[row]), atol=1e-4
    )


@seeds
def test_keys_die_away_as_in_the_twin_and_as_a_general_optimiser_has_it(seed):
    rng = np.random.default_rng(seed)
    wanted, struck = rng.random((3, 12), "f4") + 0.1, rng.random((3, 12)) < 0.2
    struck[:, 0], envelope = True, 1 / np.arange(8, 20, dtype="f4")
    for own, strokes in zip(wanted.astype(float), struck, strict=True):
        found = die_away(own.astype("f4"), strokes, half_life=8)
        np.testing.assert_allclose(found, twins.die_away(own, strokes, envelope), rtol=1e-5)
        age = np.arange(12) - np.maximum.accumulate(np.arange(12) * strokes)
        rises = np.diff(np.diag(1 / envelope[age]), axis=0)[age[1:] > 0]
        best = minimize(
            lambda x, own=own: np.sum(x - own * np.log(x)),
            envelope[age],
            method="SLSQP",
            bounds=[(1e-3, None)] * 12,
            constraints=LinearConstraint(rises, ub=0),
            tol=1e-10,
        )
        np.testing.assert_allclose(found, best.x, rtol=1e-2)


def test_notes_are_cut_and_summed_as_a_loop_over_them_would():
    rng = np.random.default_rng(0)
    pitch = rng.choice([0, 200, 201, 300], (12, 3)).repeat(3, axis=0).astype("f4")
    values = rng.random(pitch.shape) + 0.1
    spans, track = cut(pitch)
    own = values[spans.frame, track[spans.note]]
    runs = [
        (frames[0], frames[-1] + 1, voice)
        for voice in range(3)
        for step, run in groupby(range(36), key=lambda t, voice=voice: pitch[t, voice] // 100)
        if (frames := list(run)) and step
    ]
    assert list(zip(spans.start, spans.stop, track, strict=True)) == sorted(runs)
    each = [values[start:stop, voice] for start, stop, voice in sorted(runs)]
    np.testing.assert_allclose(spans.sum(own), [one.sum() for one in each])
    np.testing.assert_allclose(spans.median(own), [median_high(one) for one in each])
    lasting = [one[age : age + 4].max() / one.max() for one in each for age in range(len(one))]
    np.testing.assert_allclose(
        spans.around(own, np.arange(4)).max(axis=1) / spans.max(own)[spans.note], lasting
    )


@seeds
def test_the_staircase_is_the_one_that_brute_force_finds(seed):
    rng = np.random.default_rng(seed)
    values, begins = 60 + 2 * rng.random(9), np.isin(np.arange(9), [0, 5])
    levels = np.arange(59, 63, 0.25)[:, None]

    def total(edges):
        steps = np.split(values, np.flatnonzero(edges)[1:])
        return 0.4 * edges.sum() + sum(np.abs(levels - step).sum(axis=1).min() for step in steps)

    found = begins | staircase(Spans(np.array([0, 5]), np.array([5, 9])), values, 0.4)
    assert found.sum() > 2
    assert total(found) == pytest.approx(
        min(total(begins | edges) for edges in product([False, True], repeat=9))
    )
