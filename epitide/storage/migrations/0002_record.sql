-- Batches get a purpose, publications name their batches, and deliveries can be withdrawn.
-- A column `last_delivery` is the newest delivery that was stored when the row was made. A correction voids the rows
-- whose last_delivery is its first_delivery or later.

-- A withdrawal, or a source's files read again under a changed declaration.
CREATE TABLE corrections (
    correction INTEGER NOT NULL,
    source VARCHAR NOT NULL,
    made_at TIMESTAMP NOT NULL,
    settings VARCHAR NOT NULL,      -- the digest of the declaration that the files were read with
    withdrawn INTEGER[] NOT NULL,   -- the deliveries; empty for a changed declaration
    reason VARCHAR NOT NULL,
    first_delivery INTEGER,         -- null if what was made before it still holds
    settled BOOLEAN NOT NULL        -- what it voided has been made again
);

-- A source's observations as they stood before a correction, so that earlier publications can be reproduced.
CREATE TABLE superseded_observations AS SELECT *, 0 AS correction FROM observations LIMIT 0;
CREATE TABLE superseded_confirmations AS SELECT *, 0 AS correction FROM confirmations LIMIT 0;

-- A delivery's status can now also be `withdrawn`.
ALTER TABLE deliveries ADD COLUMN too_small BOOLEAN DEFAULT false;  -- quarantined only for its size
-- For a file that could not be read again: the correction that holds its last reading, and the signals found wrong since.
ALTER TABLE deliveries ADD COLUMN remembered_in INTEGER;
ALTER TABLE deliveries ADD COLUMN misread VARCHAR[];
UPDATE deliveries SET too_small = true WHERE reason LIKE 'The file is much smaller%';

-- What each run was asked to do, so that it can be done again after a correction.
CREATE TABLE requests (
    request INTEGER NOT NULL,
    today DATE NOT NULL,
    last_delivery INTEGER NOT NULL,
    arguments JSON NOT NULL,
    config JSON                     -- null if it is not known
);

ALTER TABLE batches ADD COLUMN purpose VARCHAR;        -- live, replay or trial
ALTER TABLE batches ADD COLUMN members VARCHAR[];      -- without the baseline
ALTER TABLE batches ADD COLUMN last_delivery INTEGER;
ALTER TABLE batches ADD COLUMN voided BOOLEAN DEFAULT false;
UPDATE batches SET
    purpose = mode,
    members = list_sort(list_distinct([
        split_part(key, '/', 1) FOR key IN json_keys(model_versions)
        IF split_part(key, '/', 1) NOT IN ('baseline', 'ensemble')
    ])),
    last_delivery = coalesce((SELECT (recipe ->> 'last_delivery')::INTEGER FROM recipes WHERE batch = batches.batch), 0);

-- `scored_as` is live, replay or trial, or null where another forecast of that origin is the one that is scored.
-- `recorded` marks the rows that a track record takes.
CREATE TABLE forecasts_2 AS
WITH sampled AS (
    SELECT batch, signal, region, max(horizon) FILTER (period = 'day') AS last_day
    FROM forecasts GROUP BY batch, signal, region
    QUALIFY row_number() OVER (PARTITION BY batch, signal ORDER BY md5(region)) <= 200
)
SELECT forecasts.* EXCLUDE (counted), if(counted, mode, NULL) AS scored_as,
       sampled.region IS NOT NULL AND (period = 'week' OR horizon <= 3 OR horizon % 7 = 0 OR horizon = last_day) AS recorded
FROM forecasts JOIN batches USING (batch) LEFT JOIN sampled USING (batch, signal, region)
ORDER BY batch;
DROP TABLE forecasts;
ALTER TABLE forecasts_2 RENAME TO forecasts;

ALTER TABLE weights ADD COLUMN batch INTEGER;
UPDATE weights SET batch = (SELECT max(batch) FROM batches WHERE origin_date = weights.origin_date);

ALTER TABLE publications RENAME COLUMN withdrawn TO rolled_back;
ALTER TABLE publications ADD COLUMN batches INTEGER[];
ALTER TABLE publications ADD COLUMN made_on DATE;      -- in the workspace's time zone
ALTER TABLE publications ADD COLUMN last_delivery INTEGER;
ALTER TABLE publications ADD COLUMN voided BOOLEAN DEFAULT false;
-- It was never written: it marks what a run that was made again after a correction would have published.
ALTER TABLE publications ADD COLUMN remade BOOLEAN DEFAULT false;
-- `manifests` holds those of the folders that have not been pruned. The others take their origin's batches.
UPDATE publications SET batches = coalesce(
    (SELECT (manifest ->> '$.models[*].batch')::INTEGER[] FROM manifests WHERE publication = publications.publication),
    (SELECT arg_min(numbers, mode) FROM (
        SELECT mode, list(batch ORDER BY batch) AS numbers FROM batches
        WHERE origin_date = publications.origin_date GROUP BY mode
    )),
    []
);
-- One of only some regions carried the others forward, from the last whole batch on.
UPDATE publications SET batches = (
    SELECT list(batch ORDER BY origin_date, batch) FROM batches
    WHERE batch <= publications.batches[-1] AND origin_date <= publications.origin_date
) WHERE len(batches) > 0 AND NOT EXISTS (FROM batches WHERE list_contains(publications.batches, batch) AND regions = []);
UPDATE publications SET batches = batches[coalesce((
    SELECT max(list_position(publications.batches, batch)) FROM batches WHERE regions = []
), 1):] WHERE publication NOT IN (SELECT publication FROM manifests)
  AND EXISTS (FROM batches WHERE batch = publications.batches[1] AND origin_date < publications.origin_date);
UPDATE publications SET
    made_on = coalesce(
        (SELECT origin_date FROM batches WHERE batch = publications.batches[-1] AND mode = 'live'), published_at::DATE
    ),
    last_delivery = (SELECT coalesce(max(delivery), 0) FROM deliveries WHERE fetched_at <= published_at);

-- Each publication stands for a daily run that a correction can repeat.
INSERT INTO requests BY NAME
SELECT row_number() OVER (ORDER BY published_at) AS request, made_on AS today, publications.last_delivery,
       json_object(
           'job', 'daily', 'regions', regions, 'models', list_append(members, 'baseline'),
           'origin', if(mode = 'replay' AND known_on = batches.origin_date, known_on, NULL)
       ) AS arguments
FROM publications JOIN batches ON batch = publications.batches[-1];

-- No fit is carried from one version of Epitide to the next, so the levels that the earlier ones saw have no use.
ALTER TABLE models ADD COLUMN purpose VARCHAR DEFAULT 'replay';
ALTER TABLE models ADD COLUMN last_delivery INTEGER DEFAULT 0;
ALTER TABLE models ADD COLUMN levels VARCHAR;
ALTER TABLE models RENAME COLUMN data TO inputs;
DROP TABLE fitted_levels;
CREATE TABLE fitted_levels (levels VARCHAR NOT NULL, region VARCHAR, signal VARCHAR, level DOUBLE);

-- Each detection stores its view of every wave. The next run goes on from the newest `followed` view of each series.
ALTER TABLE waves ADD COLUMN detection INTEGER DEFAULT 2;
ALTER TABLE waves ADD COLUMN followed BOOLEAN DEFAULT false;
ALTER TABLE waves ADD COLUMN trial BOOLEAN DEFAULT false;
ALTER TABLE waves ADD COLUMN last_delivery INTEGER;
UPDATE waves SET followed = true WHERE origin_date < (
    SELECT max(origin_date) FROM followed_waves WHERE (region, signal) = (waves.region, waves.signal)
);
INSERT INTO waves BY NAME SELECT *, 1 AS detection, true AS followed FROM followed_waves;
DROP TABLE followed_waves;
ALTER TABLE wave_events ADD COLUMN last_delivery INTEGER;
CREATE TEMP VIEW known_at AS
SELECT origin_date, coalesce(max(last_delivery) FILTER (mode = 'live'), max(last_delivery)) AS last_delivery
FROM batches GROUP BY origin_date;
UPDATE waves SET last_delivery = coalesce(
    (SELECT last_delivery FROM known_at WHERE origin_date = waves.origin_date), (SELECT max(delivery) FROM deliveries)
);
UPDATE wave_events SET last_delivery = coalesce(
    (SELECT last_delivery FROM known_at WHERE origin_date = wave_events.origin_date), (SELECT max(delivery) FROM deliveries)
);
DROP VIEW known_at;

ALTER TABLE problems ADD COLUMN model VARCHAR;

ALTER TABLE tunings ADD COLUMN last_delivery INTEGER;
UPDATE tunings SET last_delivery = (SELECT coalesce(max(delivery), 0) FROM deliveries WHERE fetched_at::DATE <= known_on);

-- Null unless the notice is an alert, which says something of the epidemic and may have to be retracted.
ALTER TABLE notifications ADD COLUMN last_delivery INTEGER;
UPDATE notifications SET last_delivery = (
    SELECT coalesce(max(delivery), 0) FROM deliveries WHERE fetched_at <= sent_at OR sent_at IS NULL
) WHERE split_part(key, ' ', 1) IN ('wave', 'threshold');
