-- Format 1. The schema `internal` is private and append-only; relations.sql builds the public face on it.

CREATE TABLE internal.loads (
    load_id INTEGER NOT NULL, source VARCHAR NOT NULL, kind VARCHAR NOT NULL, origin VARCHAR NOT NULL,
    settings_hash VARCHAR NOT NULL, mode VARCHAR NOT NULL, load_date DATE NOT NULL, loaded_at TIMESTAMP NOT NULL,
    hash VARCHAR NOT NULL, rows_read BIGINT NOT NULL, rows_stored BIGINT NOT NULL, rows_deleted BIGINT NOT NULL,
    rows_reissued BIGINT NOT NULL, issues_assumed BIGINT NOT NULL, first_issue DATE, last_issue DATE
);

-- How far each source's history reaches, even where a look at it brought nothing new.
CREATE TABLE internal.looks (
    look_id INTEGER NOT NULL, source VARCHAR NOT NULL, kind VARCHAR NOT NULL, settings_hash VARCHAR NOT NULL,
    load_date DATE NOT NULL, version VARCHAR
);

-- Versioned by issue. A null value or count is a deletion.
CREATE TABLE internal.cases (
    load_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, time_value DATE NOT NULL,
    issue DATE NOT NULL, assumed BOOLEAN NOT NULL, value DOUBLE
);
CREATE TABLE internal.ascertainment (
    load_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, time_value DATE NOT NULL,
    issue DATE NOT NULL, assumed BOOLEAN NOT NULL, value DOUBLE
);
CREATE TABLE internal.indicators (
    load_id INTEGER NOT NULL, signal VARCHAR NOT NULL, geo_value VARCHAR NOT NULL, time_value DATE NOT NULL,
    issue DATE NOT NULL, assumed BOOLEAN NOT NULL, value DOUBLE
);
CREATE TABLE internal.linelist (
    load_id INTEGER NOT NULL, geo_value VARCHAR, onset_date DATE, report_date DATE NOT NULL,
    issue DATE NOT NULL, assumed BOOLEAN NOT NULL, count DOUBLE
);

-- Versioned by load.
CREATE TABLE internal.geography (
    load_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, population DOUBLE, parent VARCHAR, name VARCHAR,
    geo_type VARCHAR
);
CREATE TABLE internal.delay (
    load_id INTEGER NOT NULL, geo_value VARCHAR, time_value DATE, delay INTEGER NOT NULL, probability DOUBLE NOT NULL
);

CREATE TABLE internal.runs (
    run_id INTEGER NOT NULL, as_of DATE NOT NULL, status VARCHAR NOT NULL, kind VARCHAR NOT NULL, experiment VARCHAR,
    published_at TIMESTAMP NOT NULL, published_on DATE NOT NULL, flow_run_id VARCHAR, code_version VARCHAR NOT NULL,
    library_versions VARCHAR NOT NULL, settings VARCHAR NOT NULL, settings_hash VARCHAR NOT NULL,
    last_load_id INTEGER NOT NULL, stale_days INTEGER, error VARCHAR
);
CREATE TABLE internal.validations (
    run_id INTEGER NOT NULL, load_id INTEGER, source VARCHAR NOT NULL, name VARCHAR NOT NULL,
    severity VARCHAR NOT NULL, success BOOLEAN NOT NULL, rows BIGINT NOT NULL, message VARCHAR NOT NULL
);

-- A run's results: single precision, dates as lags, and one array for a row's quantiles.
CREATE TABLE internal.places (run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, population DOUBLE);
CREATE TABLE internal.estimates (
    run_id INTEGER NOT NULL, method VARCHAR NOT NULL, geo_value VARCHAR NOT NULL, lag TINYINT NOT NULL,
    count FLOAT NOT NULL
);
CREATE TABLE internal.quantiles (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, lag TINYINT NOT NULL, counts FLOAT[] NOT NULL
);
CREATE TABLE internal.forecasts (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, horizon TINYINT NOT NULL, counts FLOAT[] NOT NULL
);
CREATE TABLE internal.growth (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, lag TINYINT NOT NULL,
    growth_rate FLOAT, growth_rate_lower FLOAT, growth_rate_upper FLOAT,
    rt FLOAT, rt_lower FLOAT, rt_upper FLOAT, probability_growing FLOAT
);
CREATE TABLE internal.delays (
    run_id INTEGER NOT NULL, geo_value VARCHAR, lag SMALLINT NOT NULL, first_delay TINYINT NOT NULL,
    probabilities FLOAT[] NOT NULL
);
CREATE TABLE internal.flags (
    run_id INTEGER NOT NULL, geo_value VARCHAR, lag INTEGER, flag VARCHAR NOT NULL, detail VARCHAR NOT NULL
);
CREATE TABLE internal.tuning (
    run_id INTEGER NOT NULL, geo_value VARCHAR, method VARCHAR NOT NULL, lag TINYINT, parameter VARCHAR NOT NULL,
    value FLOAT
);
CREATE TABLE internal.sensor_fits (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, sensor VARCHAR NOT NULL, intercept FLOAT,
    coefficients FLOAT[], points SMALLINT
);
CREATE TABLE internal.fusion_weights (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, method VARCHAR NOT NULL, lag TINYINT NOT NULL,
    sensor_geo_value VARCHAR, sensor VARCHAR, weight FLOAT
);

CREATE TABLE internal.truths (
    truth_id INTEGER NOT NULL, truth VARCHAR NOT NULL, as_of DATE NOT NULL, since DATE NOT NULL,
    settings_hash VARCHAR NOT NULL, code_version VARCHAR NOT NULL, last_load_id INTEGER NOT NULL,
    created_at TIMESTAMP NOT NULL
);
CREATE TABLE internal.finalized (
    truth_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, time_value DATE NOT NULL, count FLOAT NOT NULL,
    population DOUBLE, settled BOOLEAN NOT NULL
);
CREATE TABLE internal.scores (
    evaluation_id INTEGER NOT NULL, truth_id INTEGER NOT NULL, unit VARCHAR NOT NULL, comparison VARCHAR NOT NULL,
    stratum VARCHAR NOT NULL, method VARCHAR NOT NULL, lag INTEGER, metric VARCHAR NOT NULL, value DOUBLE,
    lower DOUBLE, upper DOUBLE, tasks BIGINT NOT NULL
);
