"""The `stacked_lstm` forecaster. Torch takes seconds to import, so it is loaded only to train or to predict."""

from typing import Any, ClassVar

import numpy as np

from epitide.models.contract import Context, Failure, FittedModel, Forecaster, Points, Prediction
from epitide.models.forecasters.papers.stacked_lstm.recipe import Layout, Recipe, bridged, ranges_of
from epitide.models.history import periods_ahead, recent
from epitide.panel import Floats, Panel


class StackedLstm(Forecaster, Recipe):
    """Reads a series' last window, and forecasts one path. Its intervals come from its past errors.

    The fitted model's `networks` lists, for each network: its `signal`, its `region` (None if it serves them all), the
    `ranges` of its series, its `training_loss` and `validation_loss` by epoch, and the `kept_epoch`.
    """

    name: ClassVar[str] = "stacked_lstm"

    def fit(self, panel: Panel, context: Context, previous: FittedModel | None = None) -> FittedModel:
        return self.update(FittedModel(), panel, context)

    def update(self, model: FittedModel, panel: Panel, context: Context) -> FittedModel:
        """Train only the networks that are missing. The others read the newest window as they are."""
        networks, arrays = list(model.values.get("networks", [])), dict(model.arrays)
        present = {(network["signal"], network["region"]) for network in networks}
        groups = {
            (signal, region): rows
            for signal in self.signals(panel)
            for region, rows in self._groups(panel, signal).items()
            if (signal, region) not in present
        }
        jobs = [
            (
                panel.signals[signal].values[rows],
                signal,
                self,
                self._layout(panel, signal),
                context.seed_for(self.name, panel.origin, signal, region),
            )
            for (signal, region), rows in groups.items()
        ]
        for ((signal, region), rows), trained in zip(groups.items(), context.map(_train, jobs), strict=True):
            if isinstance(trained, Failure):
                raise RuntimeError(f"the network for {signal} could not be trained: {trained.reason}")
            if trained is None:
                continue
            weights, curves = trained
            arrays |= {f"{len(networks)}/{name}": array for name, array in weights.items()}
            limits = ranges_of(panel.signals[signal].values[rows]).tolist()
            ranges = {panel.regions[row]: limit for row, limit in zip(rows, limits, strict=True)}
            networks.append({"signal": signal, "region": region, "ranges": ranges, **curves})
        return FittedModel({"networks": networks}, arrays) if len(networks) > len(present) else model

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        return {signal: self._points(model, signal, panel, context) for signal in self.signals(panel)}

    def _layout(self, panel: Panel, signal: str) -> Layout:
        return Layout.of(self, panel.period, panel.signals[signal].kind)

    def _groups(self, panel: Panel, signal: str) -> dict[str | None, list[int]]:
        """The rows that each of a signal's networks serves."""
        data = panel.signals[signal]
        rows: list[int] = np.flatnonzero(data.forecast & np.isfinite(data.values).any(axis=1)).tolist()
        if self.per_series:
            return {panel.regions[row]: [row] for row in rows}
        return {None: rows} if rows else {}

    def _points(self, model: FittedModel, signal: str, panel: Panel, context: Context) -> Points:
        from epitide.models.forecasters.papers.stacked_lstm.network import forecast

        data, layout = panel.signals[signal], self._layout(panel, signal)
        windows = recent(bridged(data.values), layout.window)
        reasons = _reasons_to_decline(windows, panel)
        ahead = periods_ahead(panel, data, context.targets)
        networks: list[dict[str, Any]] = model.values.get("networks", [])
        slots = {(network["signal"], network["region"]): slot for slot, network in enumerate(networks)}
        points, present_ranges = np.full(ahead.shape, np.nan), ranges_of(data.values)
        for region, served in self._groups(panel, signal).items():
            rows = [row for row in served if row not in reasons]
            if (slot := slots.get((signal, region))) is None:
                reasons |= dict.fromkeys(rows, "has no network yet, for want of history to train on")
            elif rows:
                ranges = np.array([networks[slot]["ranges"].get(panel.regions[r], present_ranges[r]) for r in rows])
                steps = int(ahead[rows].max())
                paths = forecast(_arrays(model, slot), signal, self, layout, windows[rows], ranges, steps)
                due = np.take_along_axis(paths, ahead[rows].clip(min=1) - 1, axis=1)
                points[rows] = np.where(ahead[rows] > 0, due, np.nan)
        return Points(points, {panel.regions[row]: reason for row, reason in reasons.items() if data.forecast[row]})


def _reasons_to_decline(windows: Floats, panel: Panel) -> dict[int, str]:
    reasons = {}
    for row, window in enumerate(windows):
        if (known := int(np.isfinite(window).sum())) < len(window):
            reasons[row] = f"needs {len(window)} {panel.period}s of history, has {known}"
        elif not window.any():
            reasons[row] = "its recent values are all zero"
    return reasons


def _arrays(model: FittedModel, slot: int) -> dict[str, Floats]:
    prefix = f"{slot}/"
    return {name.removeprefix(prefix): array for name, array in model.arrays.items() if name.startswith(prefix)}


def _train(job: tuple[Floats, str, Recipe, Layout, int]) -> tuple[dict[str, Floats], dict[str, Any]] | None:
    from epitide.models.forecasters.papers.stacked_lstm.network import train

    return train(*job)
