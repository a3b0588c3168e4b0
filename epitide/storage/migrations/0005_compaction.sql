-- A pack is a Parquet file in store/packs that never changes. A batch's forecasts are in one, or else in `forecasts`.
CREATE TABLE forecast_packs (
    batch INTEGER NOT NULL,
    first_target DATE NOT NULL,
    last_target DATE NOT NULL,
    file VARCHAR NOT NULL
);

-- A target's scores are those in its pack that have not been dropped since, and those in `scores`.
CREATE TABLE score_packs (
    period VARCHAR NOT NULL,
    target_date DATE NOT NULL,
    batches INTEGER[] NOT NULL,
    file VARCHAR NOT NULL
);
CREATE TABLE dropped_scores AS SELECT batch, model, region, signal, period, target_date FROM scores LIMIT 0;

-- Each metric's sum and count on one target date, kept until a score of that date changes.
CREATE TABLE score_totals (
    target_date DATE NOT NULL,
    signal VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    mode VARCHAR NOT NULL,
    revised BOOLEAN NOT NULL,
    model VARCHAR NOT NULL,
    sums DOUBLE[] NOT NULL,
    counts BIGINT[] NOT NULL
);

-- A score meets the baseline's when they are totalled.
ALTER TABLE scores DROP COLUMN baseline_wis;
ALTER TABLE scores DROP COLUMN baseline_wis_log;

-- From now on `scaled_squared_error` is left empty, and computed from this as it is read.
ALTER TABLE scores ADD COLUMN naive_mse FLOAT;
