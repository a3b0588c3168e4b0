-- No table has a primary key: on tables this long an index costs many times the data. Writers keep keys unique.

CREATE TABLE deliveries (
    delivery INTEGER NOT NULL,
    source VARCHAR NOT NULL,
    fetched_at TIMESTAMP NOT NULL,  -- UTC, like every timestamp here
    as_of DATE NOT NULL,
    location VARCHAR NOT NULL,
    path VARCHAR NOT NULL,          -- the unchanged file, relative to the workspace
    sha256 VARCHAR NOT NULL,
    settings VARCHAR NOT NULL,      -- a digest of the source's settings, which decide how the file was read
    status VARCHAR NOT NULL,        -- accepted or quarantined
    reason VARCHAR,
    row_count BIGINT,
    added BIGINT NOT NULL,
    value_count BIGINT NOT NULL,    -- what it held, to notice a later one that is much smaller
    region_count BIGINT NOT NULL,
    first_date DATE,
    last_date DATE,
    request VARCHAR,                -- a digest of the request, and the server's marks for a conditional repeat of it
    etag VARCHAR,
    last_modified VARCHAR
);

-- Append-only. A revision is a new row, and a withdrawal is a row whose value is null.
CREATE TABLE observations (
    source VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    signal VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    date DATE NOT NULL,
    value DOUBLE,
    as_of DATE NOT NULL,
    delivery INTEGER NOT NULL
);

-- Unbroken runs of dates that a delivery gave without changing them. They keep a back-dated change from outliving them.
CREATE TABLE confirmations (
    source VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    signal VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    first_date DATE NOT NULL,
    last_date DATE NOT NULL,
    as_of DATE NOT NULL,
    delivery INTEGER NOT NULL
);

CREATE TABLE regions (
    source VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    name VARCHAR,
    population DOUBLE,
    parent VARCHAR,
    alias VARCHAR,
    aggregate BOOLEAN NOT NULL
);

-- Each distinct file's whole list of events. The deliveries of that file say when the list held.
CREATE TABLE events (
    source VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    settings VARCHAR NOT NULL,
    event VARCHAR NOT NULL,
    region VARCHAR,                 -- null for every region
    start_date DATE NOT NULL,
    end_date DATE,
    value DOUBLE NOT NULL
);

CREATE TABLE runs (
    run INTEGER NOT NULL,
    flow VARCHAR NOT NULL,
    started_at TIMESTAMP NOT NULL,
    finished_at TIMESTAMP,
    status VARCHAR NOT NULL,        -- running, completed, failed or crashed
    detail VARCHAR
);

CREATE TABLE models (
    saved INTEGER NOT NULL,
    model VARCHAR NOT NULL,
    calendar VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    known_on DATE NOT NULL,
    trained_on DATE NOT NULL,       -- the origin of its last full fit
    settings VARCHAR NOT NULL,      -- digests of the forecaster's settings and of the panel
    data VARCHAR NOT NULL,
    version VARCHAR NOT NULL,       -- a digest of the saved file, and its name
    cause VARCHAR NOT NULL,         -- why the last full fit was made, as a label and in words
    reason VARCHAR NOT NULL,
    fault VARCHAR                   -- why this origin's fit or update was not used
);

-- Each series' recent level as a full fit saw it, to notice a later revision.
CREATE TABLE fitted_levels (
    calendar VARCHAR NOT NULL,
    trained_on DATE NOT NULL,
    known_on DATE NOT NULL,
    region VARCHAR NOT NULL,
    signal VARCHAR NOT NULL,
    level DOUBLE NOT NULL
);

-- The config and the models' settings behind each batch.
CREATE TABLE recipes (
    batch INTEGER NOT NULL,
    recipe JSON NOT NULL
);

-- The forecasts that one run made from one origin.
CREATE TABLE batches (
    batch INTEGER NOT NULL,
    origin_date DATE NOT NULL,
    known_on DATE NOT NULL,
    mode VARCHAR NOT NULL,
    revised BOOLEAN NOT NULL,
    regions VARCHAR[] NOT NULL,     -- the regions that were asked for; empty for all
    inputs VARCHAR NOT NULL,        -- a digest of everything that decided the forecasts
    model_versions JSON NOT NULL,
    scored BOOLEAN NOT NULL,
    reduced BOOLEAN DEFAULT false   -- its members' forecasts are gone, but for those in the track record
);

CREATE TABLE forecasts (
    batch INTEGER NOT NULL,
    counted BOOLEAN NOT NULL,       -- false for a live forecast that is not the first of its origin
    model VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    signal VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    target_date DATE NOT NULL,
    period VARCHAR NOT NULL,
    horizon SMALLINT NOT NULL,
    naive_mse FLOAT,
    q010 FLOAT, q025 FLOAT, q050 FLOAT, q100 FLOAT, q150 FLOAT, q200 FLOAT, q250 FLOAT, q300 FLOAT,
    q350 FLOAT, q400 FLOAT, q450 FLOAT, q500 FLOAT, q550 FLOAT, q600 FLOAT, q650 FLOAT, q700 FLOAT,
    q750 FLOAT, q800 FLOAT, q850 FLOAT, q900 FLOAT, q950 FLOAT, q975 FLOAT, q990 FLOAT
);

CREATE TABLE weights (
    origin_date DATE NOT NULL,
    calendar VARCHAR NOT NULL,
    signal VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    horizon SMALLINT NOT NULL,
    weight DOUBLE NOT NULL
);

-- The values that the scores were last computed against, to find the ones that a revision changes.
CREATE TABLE truths (
    region VARCHAR NOT NULL,
    signal VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    target_date DATE NOT NULL,
    observed DOUBLE NOT NULL,
    truth_as_of DATE NOT NULL
);

CREATE TABLE scores (
    batch INTEGER NOT NULL,
    model VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    signal VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    target_date DATE NOT NULL,
    period VARCHAR NOT NULL,
    horizon SMALLINT NOT NULL,
    mode VARCHAR NOT NULL,
    revised BOOLEAN NOT NULL,
    observed DOUBLE NOT NULL,
    truth_as_of DATE NOT NULL,
    wis FLOAT,
    wis_log FLOAT,
    error FLOAT,
    absolute_error FLOAT,
    squared_error FLOAT,
    absolute_error_pct FLOAT,
    scaled_squared_error FLOAT,
    covered_50 FLOAT,
    covered_95 FLOAT,
    baseline_wis FLOAT,             -- the baseline's, for the same target and truth, so that a summary needs no join
    baseline_wis_log FLOAT
);

-- Each origin's view of every wave.
CREATE TABLE waves (
    origin_date DATE NOT NULL,
    known_on DATE NOT NULL,
    region VARCHAR NOT NULL,
    signal VARCHAR NOT NULL,
    wave INTEGER NOT NULL,
    start_date DATE,
    first_detected DATE,
    status VARCHAR NOT NULL,
    peak_date DATE,
    peak_height DOUBLE,
    final_size DOUBLE,
    end_date DATE,
    fit_note VARCHAR,
    rise_date DATE,
    peak_date_low DATE,
    peak_date_high DATE,
    peak_height_low DOUBLE,
    peak_height_high DOUBLE,
    final_size_low DOUBLE,
    final_size_high DOUBLE,
    end_date_low DATE,
    end_date_high DATE
);

-- The newest view of each series' waves, which the next run carries forward. A replay never changes it.
CREATE TABLE followed_waves AS FROM waves LIMIT 0;

-- Each change of status in followed_waves, once.
CREATE TABLE wave_events (
    event BIGINT NOT NULL,          -- rises in the order of storing
    origin_date DATE NOT NULL,
    region VARCHAR NOT NULL,
    signal VARCHAR NOT NULL,
    wave INTEGER NOT NULL,
    status VARCHAR NOT NULL,
    previous_status VARCHAR,
    start_date DATE NOT NULL,
    is_news BOOLEAN NOT NULL
);

CREATE TABLE problems (
    stage VARCHAR NOT NULL,
    scope VARCHAR NOT NULL,         -- what the rows belong to within the stage: a source, or a batch
    region VARCHAR,
    signal VARCHAR,
    date DATE,
    kind VARCHAR NOT NULL,
    detail VARCHAR NOT NULL
);

CREATE TABLE publications (
    publication VARCHAR NOT NULL,   -- the name of its folder
    origin_date DATE NOT NULL,
    published_at TIMESTAMP NOT NULL,
    forecasts VARCHAR,              -- a digest of them
    shown_at TIMESTAMP,             -- when it last became the latest
    withdrawn BOOLEAN DEFAULT false -- by a rollback
);

-- Each check of a search's best settings against the current ones.
CREATE TABLE tunings (
    tuning INTEGER NOT NULL,
    model VARCHAR NOT NULL,
    known_on DATE NOT NULL,
    newest_observation DATE NOT NULL,  -- of the data that decided it
    trials INTEGER NOT NULL,
    settings_before JSON NOT NULL,
    settings_after JSON NOT NULL,
    wis_log_before DOUBLE NOT NULL,    -- on the origins that the search did not see
    wis_log_after DOUBLE,              -- null if the model failed there
    accepted BOOLEAN NOT NULL
);

-- One row for each notice and each address that is to hear of it.
CREATE TABLE notifications (
    key VARCHAR NOT NULL,
    address VARCHAR NOT NULL,       -- a digest, because an address holds a token
    subject VARCHAR NOT NULL,
    text VARCHAR NOT NULL,
    raised_on DATE NOT NULL,        -- the last day on which a run found it true
    sent_at TIMESTAMP
);

-- The scheduled daily runs that published, so that missed ones are made up only once.
CREATE TABLE scheduled_runs (
    published_at TIMESTAMP NOT NULL
);
