import pickle

import lightgbm
import numpy as np
import pytest

from epitide.models.forecasters.tree_support import SHARED_PARAMETERS, Trees


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_trees_are_those_of_the_lightgbm_package(dtype):
    random = np.random.default_rng(0)
    inputs, weights = np.asfortranarray(random.normal(size=(600, 5)).astype(dtype)), random.uniform(size=600)
    outcomes = inputs[:, 0] * inputs[:, 1] + random.normal(size=600)
    inputs[::7, 1] = np.nan
    parameters = SHARED_PARAMETERS | {"boost_from_average": False, "feature_fraction": 0.4, "seed": 3}
    expected = lightgbm.train(parameters, lightgbm.Dataset(inputs, outcomes, weight=weights), 20).predict(inputs)
    trees = pickle.loads(pickle.dumps(Trees.grow(inputs, outcomes, weights, parameters, 20)))
    np.testing.assert_array_equal(trees.predict(inputs), expected)
    assert expected.std() > 0


def test_an_error_of_lightgbm_is_raised_with_its_text():
    with pytest.raises(RuntimeError, match=r"LightGBM: .*num_leaves"):
        Trees.grow(np.zeros((50, 2)), np.zeros(50), np.ones(50), SHARED_PARAMETERS | {"num_leaves": 1}, 1)
