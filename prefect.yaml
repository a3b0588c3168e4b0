# Epitide's deployments. The flows find their workspace through EPITIDE_WORKSPACE in the worker's environment.
name: epitide

definitions:
  shared: &shared
    work_pool:
      name: epitide
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE

deployments:
  - name: daily
    entrypoint: epitide.flows.daily:daily
    schedules:
      - cron: "0 6 * * *"
    <<: *shared
  - name: ingest
    entrypoint: epitide.flows.stages:ingest
    <<: *shared
  - name: waves
    entrypoint: epitide.flows.stages:waves
    <<: *shared
  - name: retrain
    entrypoint: epitide.flows.stages:retrain
    <<: *shared
  - name: forecast
    entrypoint: epitide.flows.stages:forecast
    <<: *shared
  - name: score
    entrypoint: epitide.flows.stages:score
    <<: *shared
  - name: publish
    entrypoint: epitide.flows.stages:publish
    <<: *shared
  - name: backtest
    entrypoint: epitide.flows.backtest:backtest
    <<: *shared
  - name: study
    entrypoint: epitide.flows.study:study
    <<: *shared
  - name: tune
    entrypoint: epitide.flows.tune:tune
    <<: *shared
