-- Format 3. What a series will settle at.

-- The `days` days that end `lag` days before the run's date.
CREATE TABLE internal.predictions (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, lag SMALLINT NOT NULL, days TINYINT NOT NULL,
    counts FLOAT[] NOT NULL
);
CREATE TABLE internal.completeness (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, lag SMALLINT NOT NULL, share FLOAT NOT NULL
);
