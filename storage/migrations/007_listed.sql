-- Format 7. The onsets that the line list held for a run, from lag 1 on.

CREATE TABLE internal.listed (run_id INTEGER NOT NULL, geo_value VARCHAR NOT NULL, counts FLOAT[] NOT NULL);
