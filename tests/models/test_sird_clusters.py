import numpy as np

from epitide.models.forecasters.papers.sird.clusters import ClusterSettings, cluster_regions


def ramp(days, start, stop, seed=0):
    return np.linspace(start, stop, days)[:, None] + np.random.default_rng(seed).normal(0, 0.01, (days, 3))


def test_planted_groups_of_unequal_lengths_are_found_with_their_targets_and_outliers():
    rising = [ramp(days, 1, 2, days) for days in (90, 55, 70, 84, 63)]
    falling = [100 * ramp(days, 2, 1, days) for days in (60, 91, 77, 30, 88)]
    alone = np.column_stack([np.linspace(1, 2, 80), np.linspace(2, 1, 80), np.ones(80)])
    rising[0][:5] = np.nan
    found = cluster_regions([*rising, *falling, alone, ramp(4, 1, 2)], ClusterSettings(most_clusters=4))
    assert found.clusters == ((0, 3, 2, 4, 1), (6, 9, 7, 5, 8))
    assert (found.outliers, found.k, found.skipped) == ((10, 11), 3, None)
    assert set(found.silhouettes) == {2, 3, 4}

    sampled = cluster_regions([*rising, *falling], ClusterSettings(most_clusters=2, most_regions=7))
    assert sampled.clusters == found.clusters


def test_too_few_regions_form_one_cluster_and_say_why():
    found = cluster_regions([ramp(55, 1, 2), ramp(30, 2, 1), ramp(4, 1, 2)])
    assert (found.clusters, found.outliers, found.k) == (((0, 1),), (2,), 1)
    assert found.skipped == "clustering needs 10 regions with enough history, has 2"


def test_one_region_is_an_outlier_and_none_is_no_error():
    assert cluster_regions([ramp(55, 1, 2)]).outliers == (0,)
    assert cluster_regions([]).clusters == ()


def test_regions_with_constant_rates_are_not_split():
    found = cluster_regions(0.1 + 1e-12 * np.random.default_rng(0).random((12, 50, 3)))
    assert [len(cluster) for cluster in found.clusters] == [12]
    assert "too much alike" in found.skipped
