import numba
import numpy as np
from pytest import approx
from scipy import stats

from nodes.core.chance import node_keys, normal, normal_for, uniform_for


def test_a_nodes_key_does_not_depend_on_its_shard():
    assert (node_keys(1, "ward", range(100))[40:] == node_keys(1, "ward", range(40, 100))).all()


def test_seeds_groups_and_nodes_all_give_other_keys():
    keys = [node_keys(seed, group, range(1000)) for seed in (1, 2) for group in "ab"]
    assert len(np.unique(keys)) == 4000


def test_draws_have_their_distributions_and_are_independent():
    keys = node_keys(1, "ward", range(20_000))
    assert stats.kstest(uniform_for(keys, "a"), "uniform").pvalue > 0.01
    assert stats.kstest(normal_for(keys, "a"), "norm").pvalue > 0.01
    assert abs(np.corrcoef(uniform_for(keys, "a"), uniform_for(keys, "b"))[0, 1]) < 0.03
    noise = np.array(numba.njit(lambda key: [normal(key, counter) for counter in range(20_000)])(keys[0]))
    assert (noise.mean(), noise.std(), np.corrcoef(noise[1:], noise[:-1])[0, 1]) == approx(
        (0, 1, 0), abs=0.03
    )
