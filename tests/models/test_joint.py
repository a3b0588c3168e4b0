"""The joint network and its training, on simulated rates."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from pydantic import ValidationError

from epitide.models.forecasters.papers.joint.anchor import project_anchor
from epitide.models.forecasters.papers.joint.forecasting import by_day, forecast_rates
from epitide.models.forecasters.papers.joint.groups import Group, form_groups
from epitide.models.forecasters.papers.joint.network import Network, _convolve, by_name, draw, layout
from epitide.models.forecasters.papers.joint.settings import HORIZON, VARIANTS, NetworkSettings
from epitide.models.forecasters.papers.joint.training import (
    count_changes,
    count_rmsse,
    member_losses,
    rate_msse,
    train,
    untrained,
)
from epitide.models.forecasters.papers.joint.windows import Examples, Outcomes, Split
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import Compartments, rebuild

DAYS, SPLIT = 120, Split(80, 105)
SMALL = NetworkSettings(past_days=7, batch=4, steps_per_epoch=1, most_epochs=2)
GROUP = Group((0,), (1, 2))


def outbreak(boost=1.0):
    """Three regions whose beta is `boost` times as high on flagged days."""
    random = np.random.default_rng(0)
    flags = random.random((3, DAYS + HORIZON, 1)) < 0.25
    rates = np.array([0.1, 0.09, 0.01]) * random.uniform(0.9, 1.1, (3, DAYS, 3))
    rates[..., :1] *= np.where(flags[:, :DAYS], boost, 1) / (0.75 + 0.25 * boost)
    start = Compartments.from_totals(np.full((3, 1), 1000), np.zeros((3, 1)), np.zeros((3, 1)), 1e7)
    return rebuild(start, rates), Covariates(("tests",), random.random((3, DAYS, 1)), ("feast",), flags.astype(float))


def changed_from(day, compartments):
    later = np.arange(DAYS) >= day
    return replace(compartments, active=compartments.active + 500 * later, dead=compartments.dead + 300 * later)


def forecast(settings, members, compartments, covariates, end=100, days=HORIZON):
    return forecast_rates(settings, members, compartments, covariates, np.full((len(members.region), 1), end), days)


def gradients(settings, member):
    """Which members' own weights, and which shared weights, one member's loss reaches."""
    compartments, covariates = outbreak()
    members = untrained(settings, compartments, covariates, [GROUP, Group((1,))], SPLIT)
    private, shared = (torch.tensor(flat, requires_grad=True) for flat in (members.private, members.shared))
    examples = Examples.at(compartments, covariates, np.arange(40, 48), settings.past_days)
    batch = examples.pick(members.region, np.arange(8)[None])
    member_losses(settings, members, private, shared, *batch)[member].backward()
    own, common = layout(settings, 1, 1)
    return by_name(own, private.grad), by_name(common, shared.grad)


@pytest.mark.parametrize("member", [0, 1, 2])
def test_shared_parts_learn_from_every_member_and_private_parts_from_their_own_alone(member):
    private, shared = gradients(SMALL.model_copy(update={"precombine_depth": 1, "reducer_depth": 2}), member)
    assert {name.split(".")[0] for name in shared} == {"shared_stack", "shared_encoder", "shared_decoder"}
    for name, gradient in shared.items():
        assert gradient.flatten(1).any(dim=1).tolist() == [True, False], name
    for name, gradient in private.items():
        assert gradient.flatten(1).any(dim=1).tolist() == [row == member for row in range(4)], name


def test_the_shared_branch_never_reads_the_private_one():
    own, common = layout(SMALL, 0, 0)
    flat = torch.tensor(draw([*own, *common], np.random.default_rng(0))[None], requires_grad=True)
    weights = by_name([*own, *common], flat)
    weights["head_combine.weight"] = torch.zeros(1, 1, SMALL.private_state)
    Network(SMALL, weights)(torch.ones(1, 7, 1, 3), torch.ones(1, 3, 1, 0), torch.ones(1, 3, 1, 3)).sum().backward()
    reached = {name.split(".")[0] for name, part in by_name([*own, *common], flat.grad).items() if part.any()}
    assert reached == {"adapter", "shared_stack", "shared_encoder", "shared_decoder", "output"}


def test_the_convolution_is_torchs_own_padded_on_the_left():
    generator = torch.Generator().manual_seed(0)
    features, kernel = torch.randn(1, 9, 2, 3, generator=generator), torch.randn(1, 4, 3, 5, generator=generator)
    padded = torch.nn.functional.pad(features[0].permute(1, 2, 0), (3, 0))
    expected = torch.conv1d(padded, kernel[0].permute(2, 1, 0)).permute(2, 0, 1)
    np.testing.assert_allclose(_convolve(features, kernel, torch.zeros(1, 1, 5))[0], expected, atol=1e-5)


@pytest.mark.parametrize("scale", ["anchored", "min_max"])
def test_the_encoder_sees_recent_rates(scale):
    """Day 96 is neither the decoder's first input nor, on the min-max scale, part of any anchor."""
    settings, (compartments, covariates) = SMALL.model_copy(update={"scale": scale}), outbreak()
    members = untrained(settings, compartments, covariates, [GROUP], SPLIT)
    before = forecast(settings, members, compartments, covariates)
    after = forecast(settings, members, changed_from(96, compartments), covariates)
    assert (np.abs(after / before - 1).max(axis=(1, 2, 3)) > 1e-3).all()


def test_a_future_flag_changes_its_own_day_and_later_ones_only():
    compartments, covariates = outbreak()
    members = untrained(SMALL, compartments, covariates, [GROUP], SPLIT)
    events = covariates.events.copy()
    events[:, 106] = 1 - events[:, 106]
    before, after = (
        forecast(SMALL, members, compartments, one) for one in (covariates, replace(covariates, events=events))
    )
    assert (before != after).any(axis=(0, 1, 3)).tolist() == [False] * 5 + [True] * 9


def test_teacher_forcing_feeds_the_day_before_and_matches_free_running_on_its_own_output():
    weights = [weight for part in layout(SMALL, 0, 0) for weight in part]
    network = Network(SMALL, by_name(weights, torch.tensor(draw(weights, np.random.default_rng(0))[None])))
    past, flags = torch.ones(1, 7, 1, 3), torch.ones(1, 5, 1, 0)
    free = network(past, flags)
    assert torch.equal(network(past, flags, free), free)
    forced = network(past, flags, free + (torch.arange(5) == 2)[:, None, None])
    assert (forced != free).any(dim=-1).flatten().tolist() == [False, False, False, True, True]


def test_nothing_after_the_origin_reaches_a_forecast_of_any_length():
    compartments, covariates = outbreak()
    members = untrained(SMALL, compartments, covariates, [GROUP], SPLIT)
    later = replace(covariates, past=covariates.past + (np.arange(DAYS) > 100)[:, None])
    np.testing.assert_array_equal(
        forecast(SMALL, members, compartments, covariates, days=30),
        forecast(SMALL, members, changed_from(101, compartments), later, days=30),
    )


def test_validation_days_reach_neither_the_scalers_nor_the_gradients():
    settings, (compartments, covariates) = SMALL.model_copy(update={"scale": "min_max"}), outbreak()
    (first, progress), (second, other) = (
        train(settings, one, covariates, [GROUP], SPLIT) for one in (compartments, changed_from(80, compartments))
    )
    np.testing.assert_array_equal(first.span, second.span)
    np.testing.assert_array_equal(progress.training_loss, other.training_loss)
    assert (progress.validation_error != other.validation_error).all()
    assert SPLIT.training_ends(7)[-1] + HORIZON == 79
    assert SPLIT.validation_ends()[[0, -1]].tolist() == [79, 104 - HORIZON]


def test_sources_never_outweigh_the_target():
    assert Group((0,), tuple(range(1, 21))).shares(0.9) == pytest.approx([1 / 1.9] + [0.9 / 1.9 / 20] * 20)
    assert Group((0,), (1,)).shares(0).tolist() == [1, 0]
    assert Group((0, 1)).shares(0.9).tolist() == [0.5, 0.5]


def test_training_stops_on_count_rmsse_and_keeps_the_best_weights():
    settings = SMALL.model_copy(update={"loss": "rates", "learning_rate": 1.0, "most_epochs": 30, "patience": 2})
    compartments, covariates = outbreak()
    members, progress = train(settings, compartments, covariates, [GROUP], SPLIT)
    assert progress.last_epoch[0] == progress.best_epoch[0] + 2
    ends = SPLIT.validation_ends()[None]
    rates = forecast_rates(settings, members.select(np.array([0])), compartments, covariates, ends, HORIZON)
    error = count_rmsse(by_day(rates.astype(np.float32)), Outcomes.at(compartments[:1], ends)).item() / 3
    assert error == pytest.approx(progress.validation_error.min(), rel=1e-4)


def test_training_learns_what_a_flag_does():
    settings = SMALL.model_copy(update={"loss": "rates", "learning_rate": 0.1, "steps_per_epoch": 15, "most_epochs": 3})
    compartments, covariates = outbreak(boost=2)
    members, _ = train(settings, compartments, covariates, [Group((0, 1, 2))], SPLIT)
    beta = forecast(settings, members, compartments, covariates, end=104)[:, 0, :, 0]
    flagged = covariates.events[:, 105:119, 0] > 0
    assert beta[flagged].mean() > 1.1 * beta[~flagged].mean()


def test_a_group_trains_the_same_beside_others():
    compartments, covariates = outbreak()
    _, alone = train(SMALL, compartments, covariates, [GROUP], SPLIT)
    _, beside = train(SMALL, compartments, covariates, [Group((2,), seed=5), GROUP], SPLIT)
    np.testing.assert_allclose(beside.validation_error[:, 1], alone.validation_error[:, 0], rtol=1e-4)


def test_the_losses_count_as_rebuild_does_and_stay_finite_after_a_flat_history():
    quiet = Compartments.from_totals(np.full((1, 60), 5), np.full((1, 60), 5), np.zeros((1, 60)), 1e9)
    outcomes = Outcomes.at(quiet, np.array([[40]]))
    rates = np.broadcast_to(np.array([0.6, 0.2, 0.1], dtype=np.float32), (1, 1, HORIZON, 3)).copy()
    expected = rebuild(quiet, rates[0]).counts - [0, 5, 0]
    np.testing.assert_allclose(count_changes(by_day(rates), outcomes)[:, :, 0], expected, rtol=1e-4)
    assert rate_msse(by_day(rates), outcomes).item() == pytest.approx((0.36 + 0.04 + 0.01) / 0.1)


def test_the_anchor_keeps_a_steady_epidemic_steady():
    days = np.arange(60.0)[None]
    steady = Compartments.from_totals(200 + 10 * days, 9 * days, days, np.nan)
    future = rebuild(steady, project_anchor(steady, np.array([59]), 100)[:, 0])
    np.testing.assert_allclose(future.counts[0, -1], [200, 9 * 159, 159], rtol=1e-4)


def test_each_variant_forms_its_own_groups():
    formed = {variant: [group.members for group in form_groups(variant, [7, 8, 9], [9], 0)] for variant in VARIANTS}
    whole = {variant: [(9, 7, 8)] for variant in ("main", "no_convolutions", "no_clustering", "all_shared")}
    assert formed == whole | {"plain_lstm": [(9,)], "all_private": [(9,)], "longest_source": [(9, 7)]}
    assert layout(NetworkSettings(variant="all_shared"), 0, 0)[0] == []
    assert layout(NetworkSettings(variant="plain_lstm"), 0, 0)[1] == []


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_published_variant_trains(variant):
    settings = NetworkSettings(preset="published", variant=variant, most_epochs=1, steps_per_epoch=1, batch=2)
    compartments, covariates = outbreak()
    _, progress = train(settings, compartments, covariates, form_groups(variant, [1, 0], [0], 0), Split(80, 95))
    assert np.isfinite(progress.training_loss[1]).all()
    assert np.isfinite(progress.validation_error).all()


def test_the_published_preset_gives_way_to_a_key_that_is_set():
    settings = NetworkSettings(preset="published", variant="no_clustering", batch=3)
    assert (settings.channels, settings.source_weight, settings.scale, settings.batch) == (32, 0.726, "min_max", 3)
    assert {weight.name: weight.shape for weight in layout(settings, 2, 20)[0]}["adapter.0.weight"] == (13, 25, 32)
    with pytest.raises(ValidationError, match="variant"):
        NetworkSettings(preset="published", variant="b7")
