-- Format 9. Each place's newest reported week, the week after it, and the trend. `period` is the days between
-- the rows of the series.

CREATE TABLE internal.summaries (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, name VARCHAR, period INTEGER NOT NULL,
    lag INTEGER, reported DOUBLE,
    expected FLOAT, expected_lower FLOAT, expected_upper FLOAT, change FLOAT, change_lower FLOAT, change_upper FLOAT,
    probability_growing FLOAT, next_week FLOAT, next_week_lower FLOAT, next_week_upper FLOAT, week_before FLOAT
);
