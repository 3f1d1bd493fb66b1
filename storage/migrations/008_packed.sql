-- Format 8. The newest date's whole curves, and a smaller form for the results of runs with many places.

-- From lag 1 on. The one table that is not only appended to: a newer run's rows take the place of the last's.
CREATE TABLE internal.curves (
    run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, count FLOAT[] NOT NULL, lower FLOAT[] NOT NULL,
    upper FLOAT[] NOT NULL, rt FLOAT[] NOT NULL, rt_lower FLOAT[] NOT NULL, rt_upper FLOAT[] NOT NULL,
    listed FLOAT[] NOT NULL
);

-- The tables below are written by storage/packing.py. They name a place by this number.
ALTER TABLE internal.places ADD COLUMN place INTEGER;

CREATE TABLE internal.packed_quantiles (
    run_id INTEGER NOT NULL, kind VARCHAR NOT NULL, place INTEGER NOT NULL, lag SMALLINT NOT NULL, days TINYINT,
    anchor FLOAT NOT NULL, zeros TINYINT NOT NULL, halvings TINYINT NOT NULL,
    step_1 SMALLINT, step_2 SMALLINT, step_3 SMALLINT, step_4 SMALLINT, step_5 SMALLINT, step_6 SMALLINT,
    step_7 SMALLINT, step_8 SMALLINT, step_9 SMALLINT, step_10 SMALLINT, step_11 SMALLINT, step_13 SMALLINT,
    step_14 SMALLINT, step_15 SMALLINT, step_16 SMALLINT, step_17 SMALLINT, step_18 SMALLINT, step_19 SMALLINT,
    step_20 SMALLINT, step_21 SMALLINT, step_22 SMALLINT, step_23 SMALLINT
);
CREATE TABLE internal.packed_estimates (
    run_id INTEGER NOT NULL, method VARCHAR NOT NULL, place INTEGER NOT NULL, count FLOAT[] NOT NULL
);
CREATE TABLE internal.packed_fusion_weights (
    run_id INTEGER NOT NULL, method VARCHAR NOT NULL, place INTEGER NOT NULL, sensor_geo_value VARCHAR, sensor VARCHAR,
    weight FLOAT[] NOT NULL
);
CREATE TABLE internal.packed_growth (
    run_id INTEGER NOT NULL, place INTEGER NOT NULL, growth_rate FLOAT[], growth_rate_lower FLOAT[],
    growth_rate_upper FLOAT[], rt FLOAT[], rt_lower FLOAT[], rt_upper FLOAT[], probability_growing FLOAT[]
);
