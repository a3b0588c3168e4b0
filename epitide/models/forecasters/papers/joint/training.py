"""Training many groups at once. Each has its own batches, gradient norm, stopping point and best weights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from epitide.models.forecasters.papers.joint.forecasting import Scaled, by_day, horizon_rates, named_weights
from epitide.models.forecasters.papers.joint.groups import Group, Members, Progress
from epitide.models.forecasters.papers.joint.network import RATES, Network, draw, layout
from epitide.models.forecasters.papers.joint.settings import NetworkSettings
from epitide.models.forecasters.papers.joint.windows import Examples, Inputs, Outcomes, Split
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import FEWEST_ACTIVE, Compartments, to_rates
from epitide.models.forecasters.torch_support import AdamW, one_thread
from epitide.models.limits import check_deadline
from epitide.panel import Floats, Ints

# The root has no gradient at zero.
_SMALLEST_MSSE = 1e-4
# An untrained network's rates can multiply active cases beyond what a square can hold.
_MOST_ACTIVE = 1e10


@one_thread()
def train(
    settings: NetworkSettings, compartments: Compartments, covariates: Covariates, groups: Sequence[Group], split: Split
) -> tuple[Members, Progress]:
    """Each group keeps the weights with which its targets had their lowest RMSSE of counts in validation.

    The groups must be made of `windows.possible_members`.
    """
    training, validation = (
        Examples.at(compartments, covariates, ends, settings.past_days)
        for ends in (split.training_ends(settings.past_days), split.validation_ends())
    )
    best = untrained(settings, compartments, covariates, groups, split)
    trainer = _Trainer(settings, best, groups, training)
    losses, errors = [np.full(len(groups), np.nan)], [_validation_error(settings, best, validation)]
    running = np.ones(len(groups), dtype=bool)
    for epoch in range(1, settings.most_epochs + 1):
        losses.append(np.where(running, trainer.run_epoch(), np.nan))
        current = trainer.members()
        errors.append(np.where(running, _validation_error(settings, current, validation), np.nan))
        best_epoch = Progress(np.array(losses), np.array(errors)).best_epoch
        improved = best_epoch == epoch
        best.shared[improved] = current.shared[improved]
        best.private[improved[best.group]] = current.private[improved[best.group]]
        running &= (epoch - best_epoch < settings.patience) | (epoch < settings.fewest_epochs)
        if not running.any():
            break
    return best, Progress(np.array(losses), np.array(errors))


def untrained(
    settings: NetworkSettings, compartments: Compartments, covariates: Covariates, groups: Sequence[Group], split: Split
) -> Members:
    """A group's members start alike, so that the shared parts mean the same to all of them."""
    own, common = layout(settings, len(covariates.past_names), len(covariates.event_names))
    randoms = [np.random.default_rng(group.seed) for group in groups]
    group_of = np.repeat(np.arange(len(groups)), [len(group.members) for group in groups])
    low, span = fit_scalers(compartments, covariates, groups, split.training_days)
    return Members(
        region=np.array([region for group in groups for region in group.members]),
        group=group_of,
        is_target=np.array([region in group.targets for group in groups for region in group.members]),
        low=low,
        span=span,
        private=np.stack([draw(own, random) for random in randoms])[group_of],
        shared=np.stack([draw(common, random) for random in randoms]),
    )


def member_losses(
    settings: NetworkSettings, members: Members, private: Tensor, shared: Tensor, inputs: Inputs, outcomes: Outcomes
) -> Tensor:
    """[member], with gradients for `private` and `shared`, which stand in for the members' weights."""
    scaled = Scaled(settings, members, inputs)
    network = Network(settings, named_weights(settings, inputs, private, shared, members.group))
    observed = scaled.from_rates(by_day(outcomes.rates)) if settings.teacher_forcing else None
    rates = scaled.to_rates(network(scaled.past, scaled.flags, observed))
    return count_rmsse(rates, outcomes) if settings.loss == "counts" else rate_msse(rates, outcomes)


def fit_scalers(
    compartments: Compartments, covariates: Covariates, groups: Sequence[Group], training_days: int
) -> tuple[Floats, Floats]:
    """`Members.low` and `Members.span`, from the training days alone. A group's members have one scaler for rates."""
    rates = to_rates(compartments.between(0, training_days))
    others = np.concatenate([covariates.past[:, :training_days], covariates.events[:, :training_days]], axis=-1)
    values = np.where(np.isnan(rates[..., :1]), np.nan, np.concatenate([rates, others], axis=-1))
    lows, highs = [], []
    for group in groups:
        low, high = np.nanmin(values[list(group.members)], axis=1), np.nanmax(values[list(group.members)], axis=1)
        low[:, :RATES], high[:, :RATES] = low[:, :RATES].min(axis=0), high[:, :RATES].max(axis=0)
        lows.append(low)
        highs.append(high)
    low, high = np.concatenate(lows, dtype=np.float32), np.concatenate(highs, dtype=np.float32)
    return low, np.where(high > low, high - low, np.float32(np.inf))


class _Trainer:
    def __init__(self, settings: NetworkSettings, start: Members, groups: Sequence[Group], examples: Examples) -> None:
        self._settings, self._start, self._examples = settings, start, examples
        self._private, self._shared = (torch.tensor(flat, requires_grad=True) for flat in (start.private, start.shared))
        shares = ((self._private, settings.private_rate_share), (self._shared, 1))
        self._optimisers = [(AdamW([flat], settings.weight_decay), share) for flat, share in shares if flat.numel()]
        self._shares = np.concatenate([group.shares(settings.source_weight) for group in groups], dtype=np.float32)
        self._windows = [np.flatnonzero(examples.whole[region]) for region in start.region]
        self._randoms = [np.random.default_rng([group.seed, region]) for group in groups for region in group.members]

    def members(self) -> Members:
        return replace(self._start, private=self._private.detach().numpy(), shared=self._shared.detach().numpy())

    def run_epoch(self) -> Floats:
        """Each group's mean loss."""
        settings, start, losses = self._settings, self._start, []
        for windows in self._batches():
            check_deadline()
            batch = self._examples.pick(start.region, windows)
            loss = member_losses(settings, start, self._private, self._shared, *batch)
            loss.backward(torch.from_numpy(self._shares))  # type: ignore[no-untyped-call]
            self._clip()
            for optimiser, share in self._optimisers:
                optimiser.step(share * settings.learning_rate)
            losses.append(loss.detach().numpy())
        return np.asarray(np.bincount(start.group, self._shares * np.mean(losses, axis=0)), dtype=float)

    def _batches(self) -> Ints:
        """[step, member, window]: as many from each member, which goes through its windows in a shuffled order."""
        batch = min(self._settings.batch, self._examples.whole.shape[1])
        steps = self._settings.steps_per_epoch or -(-min(map(len, self._windows)) // batch)
        shuffled = (random.permutation(windows) for random, windows in zip(self._randoms, self._windows, strict=True))
        return np.stack([np.resize(windows, (steps, batch)) for windows in shuffled], axis=1)

    def _clip(self) -> None:
        """Bring each group's gradient within a norm of 1. One that overflowed is dropped."""
        group = torch.from_numpy(self._start.group)
        private, shared = (
            torch.zeros_like(weights) if weights.grad is None else weights.grad
            for weights in (self._private, self._shared)
        )
        norms = shared.square().sum(dim=1).index_add(0, group, private.square().sum(dim=1)).sqrt().clamp(min=1)
        private.div_(norms[group, None]).nan_to_num_()
        shared.div_(norms[:, None]).nan_to_num_()


def _validation_error(settings: NetworkSettings, members: Members, examples: Examples) -> Floats:
    """[group]: the mean over its targets, and over active, recovered and dead."""
    targets = members.select(np.flatnonzero(members.is_target))
    windows = np.array([np.resize(np.flatnonzero(whole), len(whole)) for whole in examples.whole[targets.region]])
    inputs, outcomes = examples.pick(targets.region, windows)
    errors = count_rmsse(horizon_rates(settings, targets, inputs), outcomes).nan_to_num(torch.inf).numpy() / RATES
    return np.asarray(np.bincount(targets.group, errors) / np.bincount(targets.group))


def rate_msse(rates: Tensor, outcomes: Outcomes) -> Tensor:
    """[member] from [member, day, window, 3] rates: the mean over windows, summed over the three.

    It is the same for min-max scaled rates, as the scale cancels.
    """
    errors = (rates - by_day(outcomes.rates)).square().mean(dim=1)
    return (errors / torch.from_numpy(outcomes.naive_rate_error)).sum(dim=-1).mean(dim=-1)


def count_rmsse(rates: Tensor, outcomes: Outcomes) -> Tensor:
    """The same for the counts that the rates rebuild, under a root."""
    errors = (count_changes(rates, outcomes) - by_day(outcomes.changes)).square().mean(dim=1)
    msse = errors / torch.from_numpy(outcomes.naive_count_error)
    return (msse + _SMALLEST_MSSE).sqrt().sum(dim=-1).mean(dim=-1)


def count_changes(rates: Tensor, outcomes: Outcomes) -> Tensor:
    """`sird.rates.rebuild` with gradients. Over so few days the susceptible share is taken as constant."""
    infection, removal = rates.clamp(min=0).split_with_sizes([1, 2], dim=-1)
    growth = infection[..., 0] * torch.from_numpy(outcomes.susceptible_share)[:, None] - removal.sum(dim=-1)
    days = [torch.from_numpy(outcomes.active)]
    for today in growth.unbind(1):
        days.append(torch.addcmul(days[-1], today, days[-1].clamp(min=FEWEST_ACTIVE)).clamp(0, _MOST_ACTIVE))
    active = torch.stack(days, dim=1)[..., None]
    removed = (removal * active[:, :-1].clamp(min=FEWEST_ACTIVE)).cumsum(dim=1)
    return torch.cat([active[:, 1:] - active[:, :1], removed], dim=-1)
