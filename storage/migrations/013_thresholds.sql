-- Format 13. What the series counts, each place's level, its thresholds, and the alerts that hold on a date.

ALTER TABLE internal.runs ADD COLUMN label VARCHAR;
-- The level is 0 for low to 3 for very high, and rests on so many past seasons.
ALTER TABLE internal.summaries ADD COLUMN level INTEGER;
ALTER TABLE internal.summaries ADD COLUMN seasons INTEGER;

-- The value is in the input's unit. Each probability is that of the week which ends so many days before the run's date.
CREATE TABLE internal.thresholds (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, name VARCHAR NOT NULL, value DOUBLE NOT NULL,
    lags INTEGER[] NOT NULL, probabilities FLOAT[] NOT NULL
);

-- Unusual rises and likely thresholds, whether they are new or not. The subject is the threshold's name.
CREATE TABLE internal.alerts (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, lag INTEGER NOT NULL, kind VARCHAR NOT NULL,
    subject VARCHAR NOT NULL, detail VARCHAR NOT NULL
);
