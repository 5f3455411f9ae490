"""The Viterbi algorithm of the small searches, against brute force."""

from itertools import product

import numpy as np
import pytest

from musisep_nb.tracking._viterbi import best_path


@pytest.mark.parametrize("n_frames", [1, 2, 6])
def test_the_best_of_all_paths_is_found_with_other_costs_at_each_step(n_frames):
    rng = np.random.default_rng(n_frames)
    gains = rng.normal(size=(n_frames, 3))
    costs = rng.exponential(size=(n_frames - 1, 3, 3))

    def total(path):
        frames = np.arange(n_frames)
        return gains[frames, path].sum() - costs[frames[:-1], path[1:], path[:-1]].sum()

    paths = map(np.array, product(range(3), repeat=n_frames))
    assert best_path(gains, costs).tolist() == max(paths, key=total).tolist()
