# Epitide's deployments, for `epitide serve` and for `prefect deploy --all`.
# `epitide deployments` writes a copy with one workspace's folder, time zone and schedules filled in.
#
# No deployment has a concurrency limit. Runs take turns through the workspace's own lock, which dies with its process,
# whereas a killed run would keep Prefect's slot, and so would a run that is only waiting for late data.
name: epitide

definitions:
  pool: &pool
    name: epitide
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        PREFECT_LOGGING_EXTRA_LOGGERS: epitide
        PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW: ignore

deployments:
  - name: daily
    entrypoint: epitide.flows.daily.daily
    schedules:
      - cron: "0 6 * * *"
        timezone: UTC
    work_pool: *pool
  - name: ingest
    entrypoint: epitide.flows.stages.ingest
    work_pool: *pool
  - name: waves
    entrypoint: epitide.flows.stages.waves
    work_pool: *pool
  - name: retrain
    entrypoint: epitide.flows.stages.retrain
    schedules:
      - cron: "0 12 * * 0"
        timezone: UTC
        parameters:
          from_scratch: true
    work_pool: *pool
  - name: forecast
    entrypoint: epitide.flows.stages.forecast
    work_pool: *pool
  - name: score
    entrypoint: epitide.flows.stages.score
    work_pool: *pool
  - name: publish
    entrypoint: epitide.flows.stages.publish
    work_pool: *pool
  - name: backtest
    entrypoint: epitide.flows.backtest.backtest
    work_pool: *pool
  - name: tune
    entrypoint: epitide.flows.tune.tune
    schedules:
      - cron: "0 15 1 * *"
        timezone: UTC
    work_pool: *pool
  - name: study
    entrypoint: epitide.flows.study.study
    work_pool: *pool
