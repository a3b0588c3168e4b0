"""The Optuna search: trials kept in a journal or a database, which several machines share and a later run resumes."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

import optuna
from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.process_executor import BrokenProcessPool
from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy import URL, make_url
from sqlalchemy.exc import SQLAlchemyError

from epitide.config.operating import TuningSettings
from epitide.errors import EpitideError, InputError
from epitide.fingerprint import digest
from epitide.models.tunable import Between, OneOf
from epitide.operations.tuning.validation import ModelFailedError, Tuned, Validation
from epitide.pipeline.forecast import open_space, with_settings
from epitide.storage.files import safe_name

logger = logging.getLogger(__name__)

_FAILURE = "failure"
_TRIALS_CARRIED_OVER = 3


@dataclass(frozen=True)
class TrialStore:
    """Without a `url`, each model has a journal in `folder`. A URL can hold a password, so no message repeats it."""

    folder: Path
    url: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.url:
            _parse(self.url)

    @contextmanager
    def open(self, model: str) -> Iterator[BaseStorage]:
        with _database(_parse(self.url)) if self.url else _journal(self.folder, model) as storage:
            yield storage


@contextmanager
def _journal(folder: Path, model: str) -> Iterator[BaseStorage]:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{safe_name(model)}.journal"
    try:
        storage = JournalStorage(JournalFileBackend(str(path)))
    except (ValueError, KeyError):
        raise EpitideError(f"{path} is damaged. Delete it to search afresh; accepted settings are kept.") from None
    yield storage


@contextmanager
def _database(url: URL) -> Iterator[BaseStorage]:
    try:
        # A trial can outlast the server's patience with an idle connection.
        storage = RDBStorage(url.render_as_string(hide_password=False), engine_kwargs={"pool_pre_ping": True})
    except (SQLAlchemyError, StorageInternalError, ImportError, RuntimeError) as error:
        raise _unusable(url, error) from None
    try:
        yield storage
    except (SQLAlchemyError, StorageInternalError) as error:
        raise _unusable(url, error) from None
    finally:
        storage.remove_session()
        storage.engine.dispose()


def _parse(text: str) -> URL:
    try:
        url = make_url(text)
    except (SQLAlchemyError, ValueError):
        url = None
    # A bare @ in a password pushes the rest of it into the parts that a driver's errors quote.
    if url is None or (url.password and text.count("@") > 1):
        raise InputError(
            "The storage is not a database URL such as postgresql+psycopg://user:password@host/database or "
            "sqlite:///trials.db. Write an @ in a password as %40."
        )
    if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
        raise InputError("A database in memory cannot keep trials. Name a file, as in sqlite:///trials.db.")
    return url


def _unusable(url: URL, error: Exception) -> EpitideError:
    cause = str(error.__cause__ or error).partition("\n")[0]
    for secret in filter(None, [url.password, *url.normalized_query.get("password", ())]):
        cause = cause.replace(secret, "***")
    return EpitideError(
        f"The {url.get_backend_name()} database for trials cannot be used: {cause}\n"
        "Check its URL and that its driver is installed, then run the command again to resume."
    )


@dataclass(frozen=True)
class Found:
    """`best` is None until a trial has run to its end. `failures` holds the reason for each trial that failed."""

    best: dict[str, Any] | None
    trials: int
    resumed: int
    pruned: int
    failures: list[str]


class Search:
    """Trials are shared only where their scores compare: on the same data, ranges and other settings."""

    def __init__(self, configured: Tuned, validation: Validation, store: TrialStore, seed: int) -> None:
        self._configured, self._validation, self._store, self._seed = configured, validation, store, seed
        self._space = open_space(configured)
        ranges = {key: vars(marker) for key, marker in self._space.items()}
        fixed = configured.model_dump_json(exclude=set(self._space))
        self._family = f"epitide-{configured.name}-{digest(ranges, fixed)}"
        self._name = f"{self._family}-{validation.digest}"

    def run(self, current: Mapping[str, Any], limits: TuningSettings) -> Found:
        deadline = time.time() + 60 * limits.minutes
        with self._store.open(self._configured.name) as storage:
            study = self._study(storage)
            self._queue_first_trials(study, storage, current)
            resumed = len(_finished(study))
        wanted = max(limits.trials - resumed, 0)
        shares = [len(range(worker, wanted, limits.workers)) for worker in range(min(limits.workers, wanted))]
        try:
            with parallel_config(backend="loky", inner_max_num_threads=1):
                parallel = Parallel(n_jobs=len(shares) or 1, max_nbytes=None)
                parallel(delayed(self._work)(share, limits.trials, deadline) for share in shares)
        except BrokenProcessPool:
            raise EpitideError(
                "A worker died, perhaps for lack of memory. Finished trials are kept: resume with fewer --workers."
            ) from None
        with self._store.open(self._configured.name) as storage:
            trials = _finished(self._study(storage))
        return Found(
            best=next(iter(_best_settings(trials)), None),
            trials=len(trials),
            resumed=resumed,
            pruned=sum(trial.state == TrialState.PRUNED for trial in trials),
            failures=[trial.user_attrs[_FAILURE] for trial in trials if _FAILURE in trial.user_attrs],
        )

    def _study(self, storage: BaseStorage) -> optuna.Study:
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        pruner = optuna.pruners.SuccessiveHalvingPruner(min_resource=2, reduction_factor=2)
        return optuna.create_study(
            storage=storage, study_name=self._name, pruner=pruner, direction="minimize", load_if_exists=True
        )

    def _queue_first_trials(self, study: optuna.Study, storage: BaseStorage, current: Mapping[str, Any]) -> None:
        """The current settings go first. A search on new data then tries the best of the search before it."""
        first = [dict(current)] if all(_allows(self._space[key], value) for key, value in current.items()) else []
        if not study.trials:
            names = optuna.get_all_study_names(storage)
            if earlier := [name for name in names if name.startswith(self._family) and name != self._name]:
                trials = optuna.load_study(study_name=earlier[-1], storage=storage).trials
                first += _best_settings(trials)[:_TRIALS_CARRIED_OVER]
        waiting = study.get_trials(states=[TrialState.WAITING])
        taken = [trial.params for trial in _finished(study)] + [trial.user_attrs.get("queued") for trial in waiting]
        for settings in first:
            if settings not in taken:
                _queue(study, settings)
                taken.append(settings)

    def _work(self, share: int, trials: int, deadline: float) -> None:
        with self._store.open(self._configured.name) as storage:
            study = self._study(storage)
            for _ in range(share):
                if time.time() >= deadline or len(_finished(study)) >= trials:
                    return
                self._try(study, deadline)

    def _try(self, study: optuna.Study, deadline: float) -> None:
        trial = study.ask()
        # With one seed for the whole search, every worker and every resumed run would draw the same settings.
        study.sampler = optuna.samplers.TPESampler(seed=int(digest(self._seed, trial.number)[:8], 16))
        settings = {key: self._suggest(trial, key) for key in self._space}
        # Scores are seeded, so settings that come up again, as they must among few choices, need no second run.
        if same := next((earlier for earlier in _finished(study) if earlier.params == settings), None):
            if _FAILURE in same.user_attrs:
                trial.set_user_attr(_FAILURE, same.user_attrs[_FAILURE])
            study.tell(trial, same.value if same.state == TrialState.COMPLETE else None, same.state)
            return
        try:
            scores = self._validation.running_scores(with_settings(self._configured, settings))
            for origins, score in enumerate(scores, start=1):
                trial.report(score, origins)
                if origins == len(self._validation.folds):
                    study.tell(trial, score)
                    logger.info("Trial %d scored %.4f with %s.", trial.number, score, settings)
                elif trial.should_prune():
                    study.tell(trial, state=TrialState.PRUNED)
                    return
                elif time.time() >= deadline:
                    study.tell(trial, state=TrialState.FAIL)
                    _queue(study, settings)
                    return
        except (ModelFailedError, InputError) as error:
            logger.info("Trial %d failed with %s: %s", trial.number, settings, error)
            trial.set_user_attr(_FAILURE, str(error))
            study.tell(trial, state=TrialState.FAIL)

    def _suggest(self, trial: optuna.Trial, key: str) -> Any:
        marker, kind = self._space[key], type(self._configured).model_fields[key].annotation
        if isinstance(marker, OneOf):
            return trial.suggest_categorical(key, marker.choices)
        if int in (kind, *get_args(kind)):
            return trial.suggest_int(key, int(marker.low), int(marker.high), log=marker.log)
        return trial.suggest_float(key, marker.low, marker.high, log=marker.log)


def _queue(study: optuna.Study, settings: dict[str, Any]) -> None:
    study.enqueue_trial(settings, user_attrs={"queued": settings})


def _allows(marker: Between | OneOf, value: Any) -> bool:
    if isinstance(marker, OneOf):
        return value in marker.choices
    return value is not None and bool(marker.low <= value <= marker.high)


def _finished(study: optuna.Study) -> list[FrozenTrial]:
    """A trial that was cut short by the clock or by a crash says nothing of its settings, and does not count."""
    return [
        trial
        for trial in study.get_trials(deepcopy=False)
        if trial.state in (TrialState.COMPLETE, TrialState.PRUNED) or _FAILURE in trial.user_attrs
    ]


def _best_settings(trials: list[FrozenTrial]) -> list[dict[str, Any]]:
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    return [trial.params for trial in sorted(complete, key=lambda trial: trial.values)]
