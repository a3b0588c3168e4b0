"""The `chronos` forecaster: Chronos-2, a pretrained model of time series (Ansari et al., 2025). An optional extra."""

import math
from collections.abc import Mapping
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar, Final

import numpy as np
from pydantic import Field, field_validator
from scipy.special import ndtri

from epitide.config.schema import Config
from epitide.errors import EpitideError, InputError
from epitide.models.contract import Capabilities, Context, FittedModel, Forecaster, Prediction, Quantiles, Targets
from epitide.models.forecasters.windows.examples import reasons_to_decline
from epitide.models.forecasters.windows.history import History, read
from epitide.models.forecasters.windows.quantiles import forecast_windows, no_quantiles, to_quantiles
from epitide.models.history import NORMAL_QUANTILES
from epitide.panel import Floats, Panel
from epitide.translation import N_

FEWEST_WEEKS: Final = 4
# The library's advice: larger groups are unlike those that the model was trained on.
LARGEST_GROUP: Final = 100


class Chronos(Forecaster):
    """Continues each series' log(1 + weekly value), with the signal's other regions in view. Nothing is trained."""

    name: ClassVar[str] = "chronos"
    capabilities: ClassVar[Capabilities] = Capabilities(kinds=("count", "level"))
    caveat: ClassVar[str | None] = N_(
        "Chronos was pretrained, and its training data may include the period that is scored, so its scores and those "
        "of an ensemble that includes it may be too good."
    )

    repository: str = Field("amazon/chronos-2", pattern=r"^[\w.-]+/[\w.-]+$")
    """The model's name on the Hugging Face hub."""
    folder: Path | None = None
    """The full path of a folder that holds the model. With it, nothing is downloaded."""
    context_weeks: int = Field(160, ge=FEWEST_WEEKS, le=2048)
    """The most weeks of history that the model reads. Its cost grows in proportion."""

    @field_validator("folder")
    @classmethod
    def _full_path(cls, folder: Path | None) -> Path | None:
        if folder and not folder.expanduser().is_absolute():
            raise ValueError(f"give the folder's full path, not '{folder}'.")
        return folder

    @classmethod
    def defaults_from(cls, config: Config) -> Mapping[str, Any]:
        """There are none, but this is the moment at which the model is chosen, before any work is done."""
        if find_spec("chronos") is None:
            raise InputError(
                "The model 'chronos' needs an optional extra. Run `pip install '.[chronos]'` in Epitide's clone, "
                "or remove the model from the config."
            )
        return {}

    def fit(self, panel: Panel, context: Context, previous: FittedModel | None = None) -> FittedModel:
        """Note the hub's current revision, so that a saved model stands for one set of weights."""
        folder = self._locate(revision=None)
        return FittedModel({"revision": None if self.folder else folder.name})

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        folder = self._locate(model.values["revision"])
        return {name: self._forecast(folder, History(panel, name), context.targets) for name in self.signals(panel)}

    def _locate(self, revision: str | None) -> Path:
        folder = self.folder.expanduser() if self.folder else _download(self.repository, revision)
        if not (folder / "config.json").is_file():
            raise InputError(f"{folder} has no config.json, so it does not hold a model. Check [models.chronos].")
        return folder

    def _forecast(self, folder: Path, history: History, targets: Targets) -> Quantiles:
        declined = reasons_to_decline(history, FEWEST_WEEKS)
        windows = forecast_windows(history, declined)
        if not len(windows.rows):
            return no_quantiles(history, targets, declined)
        weeks_back = min(self.context_weeks, int(windows.anchors.max()) // history.week + 1)
        logs = read(history.logs, windows, -history.week * np.arange(weeks_back)[::-1])
        # The last day needs the week that is centred on it.
        days_ahead = (targets.steps[-1] + 3 - history.panel.dates[windows.anchors.min()]) / np.timedelta64(1, "D")
        leads = 7 * np.arange(1, math.ceil(days_ahead / 7) + 1)
        changes = _continue(_pipeline(folder), logs, len(leads)) - logs[:, -1, None, None]
        return to_quantiles(history, windows, changes, leads, targets, declined)


def _download(repository: str, revision: str | None) -> Path:
    """The model's folder in the hub client's cache, which is named after its revision."""
    from huggingface_hub import snapshot_download, try_to_load_from_cache

    if revision and isinstance(kept := try_to_load_from_cache(repository, "model.safetensors", revision=revision), str):
        return Path(kept).parent
    try:
        return Path(snapshot_download(repository, revision=revision, allow_patterns=["*.json", "*.safetensors"]))
    except Exception as error:  # The client's errors have no common base.
        raise EpitideError(
            f"'{repository}' could not be downloaded from the Hugging Face hub ({error}). Check its name and the "
            "connection, or set `folder` under [models.chronos] to a copy of the model."
        ) from error


@lru_cache(maxsize=1)
def _pipeline(folder: Path) -> Any:
    from chronos import Chronos2Pipeline
    from transformers.utils import logging

    logging.disable_progress_bar()
    return Chronos2Pipeline.from_pretrained(str(folder))


def _continue(pipeline: Any, series: Floats, steps: int) -> Floats:
    """[series, step, level], from [series, week] values that may have gaps."""
    group = math.ceil(len(series) / math.ceil(len(series) / LARGEST_GROUP))
    inputs = series[:, None].astype(np.float32)
    made = pipeline.predict(inputs, prediction_length=steps, batch_size=group, cross_learning=True)
    quantiles = np.sort([one[0].numpy().T for one in made])
    # The model lacks the levels 0.025 and 0.975. A straight line in the level itself would put them too far out.
    shares = [np.interp(NORMAL_QUANTILES, ndtri(pipeline.quantiles), unit) for unit in np.eye(quantiles.shape[-1])]
    return np.asarray(quantiles @ np.array(shares))
