-- Temporary relations that set the stored answers beside their targets. They expect the tables
-- chosen (run_id, as_of, experiment, held_out), truth and reported (geo_value, time_value, count, scale),
-- and baseline (as_of, geo_value, reports, infections). `scale` turns a count into the unit of the scores.
-- `reported` also has summed_days, of which each of its rows is the total.

CREATE OR REPLACE TEMP VIEW main_runs AS SELECT run_id, as_of FROM chosen WHERE experiment IS NULL AND NOT held_out;

CREATE OR REPLACE TEMP VIEW run_errors AS
SELECT c.*, e.geo_value, lag::INTEGER AS lag, method, abs(e.count - t.count) * scale AS error
FROM internal.all_estimates AS e JOIN chosen AS c USING (run_id)
JOIN truth AS t ON t.geo_value = e.geo_value AND t.time_value = as_of - lag::INTEGER;

CREATE OR REPLACE TEMP VIEW main_errors AS
SELECT as_of, geo_value, lag, method, error FROM run_errors SEMI JOIN main_runs USING (run_id)
UNION ALL
SELECT as_of, b.geo_value, lag, 'mean7', abs(b.infections - t.count) * scale
FROM baseline AS b CROSS JOIN (SELECT DISTINCT lag::INTEGER AS lag FROM internal.all_estimates SEMI JOIN main_runs USING (run_id))
JOIN truth AS t ON t.geo_value = b.geo_value AND t.time_value = as_of - lag;

CREATE OR REPLACE TEMP VIEW nowcast_levels AS
SELECT as_of, q.geo_value, lag, "quantile" AS level, coalesce(q.count, q.value) * scale AS value, t.count * scale AS truth
FROM nowcast_quantiles AS q SEMI JOIN main_runs USING (run_id) JOIN truth AS t USING (geo_value, time_value);

CREATE OR REPLACE TEMP VIEW forecast_levels AS
SELECT as_of, f.geo_value, -horizon AS lag, "quantile" AS level, coalesce(f.count, f.value) * scale AS value,
    r.count / summed_days * scale AS truth, scale
FROM forecasts AS f SEMI JOIN main_runs USING (run_id) JOIN reported AS r USING (geo_value, time_value);

CREATE OR REPLACE TEMP VIEW forecast_errors AS
UNPIVOT (
    SELECT as_of, geo_value, lag, abs(value - truth) AS nowcast, abs(reports * scale - truth) AS mean7
    FROM forecast_levels JOIN baseline USING (as_of, geo_value) WHERE level = 0.5
) ON nowcast, mean7 INTO NAME method VALUE error;

-- A region is a parent and those of its children that are fused with it, as a state and its large counties.
CREATE OR REPLACE TEMP VIEW region_sizes AS
WITH fused AS (
    SELECT DISTINCT geo_value, parent FROM internal.all_estimates SEMI JOIN main_runs USING (run_id)
    LEFT JOIN geography USING (geo_value) WHERE method IN ('regression', 'ridge', 'lasso', 'kf_sf')
), regions AS (
    SELECT geo_value, if(parent IS NULL OR geo_value IN (SELECT parent FROM fused), geo_value, parent) AS head FROM fused
), members AS (SELECT head, 1 + (SELECT count(*) FROM fused WHERE parent = head) AS places FROM regions GROUP BY head)
SELECT geo_value, CASE WHEN places < 5 THEN 'small' WHEN places < 15 THEN 'medium' ELSE 'large' END AS size
FROM regions JOIN members USING (head);
