-- The ensemble's median without each covariate's recent values, for the newest batches.
CREATE TABLE covariate_effects (
    batch INTEGER NOT NULL,
    region VARCHAR NOT NULL,
    signal VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    target_date DATE NOT NULL,
    period VARCHAR NOT NULL,
    covariate VARCHAR NOT NULL,
    without FLOAT,
    models VARCHAR NOT NULL,
    unmeasured VARCHAR NOT NULL
);

-- These are computed from `error` and `observed` as they are read.
ALTER TABLE scores DROP COLUMN absolute_error;
ALTER TABLE scores DROP COLUMN squared_error;
ALTER TABLE scores DROP COLUMN absolute_error_pct;
