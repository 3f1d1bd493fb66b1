-- Format 2. Each source has a history of its own, a feed, and a sight says which feeds a run reads.

-- A row per feed of a sight. The newest sight without an experiment is production's.
--   base: the feed of production on whose history an experiment's feed builds.
--   strand: feeds of one kind and strand are versions of one table. Strands of a line list add up.
--   configured: whether the settings named the source; what a removed one loaded still applies.
CREATE TABLE internal.sights (
    sight_id INTEGER NOT NULL, experiment VARCHAR, feed_id INTEGER NOT NULL, source VARCHAR NOT NULL,
    kind VARCHAR NOT NULL, settings_hash VARCHAR NOT NULL, base INTEGER, strand INTEGER NOT NULL,
    configured BOOLEAN NOT NULL
);

-- In format 1 every run read every source, and the sources of a kind were one table.
INSERT INTO internal.sights
SELECT 1, NULL, row_number() OVER (ORDER BY min(look_id)), source, kind, arg_max(settings_hash, look_id), NULL, 0, true
FROM internal.looks GROUP BY source, kind;

ALTER TABLE internal.runs ADD COLUMN sight_id INTEGER DEFAULT 1;
ALTER TABLE internal.truths ADD COLUMN sight_id INTEGER DEFAULT 1;

-- live: the look was dated by the real day.
ALTER TABLE internal.looks ADD COLUMN feed_id INTEGER;
ALTER TABLE internal.looks ADD COLUMN live BOOLEAN;
UPDATE internal.looks AS l SET
    feed_id = (SELECT feed_id FROM internal.sights AS s WHERE s.source = l.source AND s.kind = l.kind),
    live = load_date IN (SELECT greatest(as_of, published_on) FROM internal.runs);

-- hashed: the columns that the checksum covers, so that it outlasts a new one.
ALTER TABLE internal.loads ADD COLUMN feed_id INTEGER;
ALTER TABLE internal.loads ADD COLUMN experiment VARCHAR;
ALTER TABLE internal.loads ADD COLUMN hashed VARCHAR;
UPDATE internal.loads AS l SET
    feed_id = (SELECT feed_id FROM internal.sights AS s WHERE s.source = l.source AND s.kind = l.kind),
    hashed = 'load_id,' || CASE kind
        WHEN 'indicators' THEN 'signal,geo_value,time_value,issue,assumed,value'
        WHEN 'linelist' THEN 'geo_value,onset_date,report_date,issue,assumed,count'
        WHEN 'geography' THEN 'geo_value,population,parent,name,geo_type'
        WHEN 'delay' THEN 'geo_value,time_value,delay,probability'
        ELSE 'geo_value,time_value,issue,assumed,value' END;
