-- Format 11. The highest week of each place's season. `counts` are the quantiles of its value, and `probabilities` that
-- it is each week of the season, of which the first ends `first_lag` days before the run's date.

CREATE TABLE internal.peaks (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, season_start DATE NOT NULL, season_end DATE NOT NULL,
    counts FLOAT[] NOT NULL, first_lag INTEGER NOT NULL, probabilities FLOAT[] NOT NULL
);
