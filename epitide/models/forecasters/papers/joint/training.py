"""Training many teams at once. Each has its own batches, gradient norm, stopping point and best weights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from epitide.models.execution.limits import check_deadline
from epitide.models.forecasters.papers.joint.examples import Examples, training_ends, validation_ends
from epitide.models.forecasters.papers.joint.fitted import Members, Progress
from epitide.models.forecasters.papers.joint.forecasting import horizon_rates, named_weights
from epitide.models.forecasters.papers.joint.losses import count_rmsse, rate_msse
from epitide.models.forecasters.papers.joint.network import Network
from epitide.models.forecasters.papers.joint.scaling import Scaled, by_day, fit_scalers
from epitide.models.forecasters.papers.joint.settings import NetworkSettings
from epitide.models.forecasters.papers.joint.teams import Split, Team
from epitide.models.forecasters.papers.joint.weights import RATES, draw, layout
from epitide.models.forecasters.papers.joint.windows import Inputs, Outcomes
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import Compartments
from epitide.models.forecasters.torch_support import AdamW, one_thread
from epitide.panel import Floats, Ints


@one_thread()
def train(
    settings: NetworkSettings, compartments: Compartments, covariates: Covariates, teams: Sequence[Team], split: Split
) -> tuple[Members, Progress]:
    """Each team keeps the weights with which its targets had their lowest RMSSE of counts in validation.

    The teams must be made of `examples.possible_members`.
    """
    training, validation = (
        Examples.at(compartments, covariates, ends, settings.past_days)
        for ends in (training_ends(split, settings.past_days), validation_ends(split))
    )
    best = untrained(settings, compartments, covariates, teams, split)
    trainer = _Trainer(settings, best, teams, training)
    losses, errors = [np.full(len(teams), np.nan)], [_validation_error(settings, best, validation)]
    running = np.ones(len(teams), dtype=bool)
    for epoch in range(1, settings.most_epochs + 1):
        losses.append(np.where(running, trainer.run_epoch(), np.nan))
        current = trainer.members()
        errors.append(np.where(running, _validation_error(settings, current, validation), np.nan))
        best_epoch = Progress(np.array(losses), np.array(errors)).best_epoch
        improved = best_epoch == epoch
        best.shared[improved] = current.shared[improved]
        best.private[improved[best.team]] = current.private[improved[best.team]]
        running &= (epoch - best_epoch < settings.patience) | (epoch < settings.fewest_epochs)
        if not running.any():
            break
    return best, Progress(np.array(losses), np.array(errors))


def untrained(
    settings: NetworkSettings, compartments: Compartments, covariates: Covariates, teams: Sequence[Team], split: Split
) -> Members:
    """A team's members start alike, so that the shared parts mean the same to all of them."""
    own, common = layout(settings, len(covariates.past_names), len(covariates.event_names))
    randoms = [np.random.default_rng(team.seed) for team in teams]
    team_of = np.repeat(np.arange(len(teams)), [len(team.members) for team in teams])
    low, span = fit_scalers(compartments, covariates, teams, split.training_days)
    return Members(
        region=np.array([region for team in teams for region in team.members]),
        team=team_of,
        is_target=np.array([region in team.targets for team in teams for region in team.members]),
        low=low,
        span=span,
        private=np.stack([draw(own, random) for random in randoms])[team_of],
        shared=np.stack([draw(common, random) for random in randoms]),
    )


def member_losses(
    settings: NetworkSettings, members: Members, private: Tensor, shared: Tensor, inputs: Inputs, outcomes: Outcomes
) -> Tensor:
    """[member], with gradients for `private` and `shared`, which stand in for the members' weights."""
    scaled = Scaled(settings, members, inputs)
    network = Network(settings, named_weights(settings, inputs, private, shared, members.team))
    observed = scaled.from_rates(by_day(outcomes.rates)) if settings.teacher_forcing else None
    rates = scaled.to_rates(network(scaled.past, scaled.flags, observed))
    return count_rmsse(rates, outcomes) if settings.loss == "counts" else rate_msse(rates, outcomes)


class _Trainer:
    def __init__(self, settings: NetworkSettings, start: Members, teams: Sequence[Team], examples: Examples) -> None:
        self._settings, self._start, self._examples = settings, start, examples
        self._private, self._shared = (torch.tensor(flat, requires_grad=True) for flat in (start.private, start.shared))
        shares = ((self._private, settings.private_rate_share), (self._shared, 1))
        self._optimisers = [(AdamW([flat], settings.weight_decay), share) for flat, share in shares if flat.numel()]
        self._shares = np.concatenate([team.shares(settings.source_weight) for team in teams], dtype=np.float32)
        self._windows = [np.flatnonzero(examples.whole[region]) for region in start.region]
        self._randoms = [np.random.default_rng([team.seed, region]) for team in teams for region in team.members]

    def members(self) -> Members:
        return replace(self._start, private=self._private.detach().numpy(), shared=self._shared.detach().numpy())

    def run_epoch(self) -> Floats:
        """Each team's mean loss."""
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
        return np.asarray(np.bincount(start.team, self._shares * np.mean(losses, axis=0)), dtype=float)

    def _batches(self) -> Ints:
        """[step, member, window]: as many from each member, which goes through its windows in a shuffled order."""
        batch = min(self._settings.batch, self._examples.whole.shape[1])
        steps = self._settings.steps_per_epoch or -(-min(map(len, self._windows)) // batch)
        shuffled = (random.permutation(windows) for random, windows in zip(self._randoms, self._windows, strict=True))
        return np.stack([np.resize(windows, (steps, batch)) for windows in shuffled], axis=1)

    def _clip(self) -> None:
        """Bring each team's gradient within a norm of 1. One that overflowed is dropped."""
        team = torch.from_numpy(self._start.team)
        private, shared = (
            torch.zeros_like(weights) if weights.grad is None else weights.grad
            for weights in (self._private, self._shared)
        )
        norms = shared.square().sum(dim=1).index_add(0, team, private.square().sum(dim=1)).sqrt().clamp(min=1)
        private.div_(norms[team, None]).nan_to_num_()
        shared.div_(norms[:, None]).nan_to_num_()


def _validation_error(settings: NetworkSettings, members: Members, examples: Examples) -> Floats:
    """[team]: the mean over its targets, and over active, recovered and dead."""
    targets = members.select(np.flatnonzero(members.is_target))
    windows = np.array([np.resize(np.flatnonzero(whole), len(whole)) for whole in examples.whole[targets.region]])
    inputs, outcomes = examples.pick(targets.region, windows)
    errors = count_rmsse(horizon_rates(settings, targets, inputs), outcomes).nan_to_num(torch.inf).numpy() / RATES
    return np.asarray(np.bincount(targets.team, errors) / np.bincount(targets.team))
