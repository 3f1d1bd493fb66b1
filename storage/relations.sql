-- The views and macros, rebuilt after every migration. They use only SQL that DuckDB 1.1 understands.
-- storage/source_sets.py explains source sets and table histories, and names their stored columns.

CREATE OR REPLACE VIEW internal.production AS
SELECT max(sight_id) AS sight_id FROM internal.sights WHERE experiment IS NULL;

-- The loads that have not been withdrawn.
CREATE OR REPLACE VIEW internal.active_loads AS
FROM internal.loads WHERE coalesce(part_of, load_id) NOT IN (SELECT load_id FROM internal.withdrawals);

-- The loads of each source set. `removed` means that no source named in the settings is in the load's table history.
-- `whole_id` is the load that a part belongs to, or else the load itself.
CREATE OR REPLACE VIEW internal.source_set_loads AS
SELECT sight_id, l.load_id, s.source, s.kind, strand, removed, first_issue, unit, unit_from,
    coalesce(l.part_of, l.load_id) AS whole_id
FROM (SELECT *, NOT bool_or(configured) OVER (PARTITION BY sight_id, kind, strand) AS removed FROM internal.sights) AS s
JOIN internal.loads AS l USING (feed_id)
LEFT JOIN internal.withdrawals AS w ON w.load_id = coalesce(l.part_of, l.load_id)
WHERE w.load_id IS NULL OR sight_id < first_sight_id;

CREATE OR REPLACE MACRO internal.visible_loads(source_set, last_load) AS TABLE
SELECT load_id, strand, removed FROM internal.source_set_loads WHERE sight_id = source_set AND load_id <= last_load;

-- The loads of cases that are in the unit which a date had: those from the last conversion before it up to the next.
CREATE OR REPLACE MACRO internal.visible_case_loads(cutoff, source_set, last_load) AS TABLE
SELECT load_id, strand, removed, unit, whole_id FROM (
    SELECT *, count(unit_from) OVER (ORDER BY whole_id) AS conversions FROM internal.source_set_loads
    WHERE sight_id = source_set AND load_id <= last_load AND kind = 'cases'
) QUALIFY conversions = max(CASE WHEN unit_from <= cutoff::DATE THEN conversions ELSE 0 END) OVER ();

-- Within a table history each key takes its greatest issue up to `cutoff`, ties going to the newest load, and a null
-- deletes it. Of the histories that still have the key, the newest wins and a removed one is last. Line lists add up.
CREATE OR REPLACE MACRO internal.cases_at(cutoff, source_set, last_load) AS TABLE
SELECT geo_value, time_value, value, issue, at_least, at_most FROM (
    FROM internal.cases JOIN internal.visible_case_loads(cutoff, source_set, last_load) USING (load_id)
    WHERE issue <= cutoff::DATE AND time_value < cutoff::DATE
    QUALIFY row_number() OVER (PARTITION BY geo_value, time_value, strand ORDER BY issue DESC, load_id DESC) = 1
        AND value IS NOT NULL
) QUALIFY row_number() OVER (PARTITION BY geo_value, time_value ORDER BY removed, issue DESC, load_id DESC) = 1;

CREATE OR REPLACE MACRO internal.ascertainment_at(cutoff, source_set, last_load) AS TABLE
SELECT geo_value, time_value, value, issue FROM (
    FROM internal.ascertainment JOIN internal.visible_loads(source_set, last_load) USING (load_id)
    WHERE issue <= cutoff::DATE AND time_value < cutoff::DATE
    QUALIFY row_number() OVER (PARTITION BY geo_value, time_value, strand ORDER BY issue DESC, load_id DESC) = 1
        AND value IS NOT NULL
) QUALIFY row_number() OVER (PARTITION BY geo_value, time_value ORDER BY removed, issue DESC, load_id DESC) = 1;

CREATE OR REPLACE MACRO internal.indicators_at(cutoff, source_set, last_load) AS TABLE
SELECT signal, geo_value, time_value, value, issue, at_least, at_most FROM (
    FROM internal.indicators JOIN internal.visible_loads(source_set, last_load) USING (load_id)
    WHERE issue <= cutoff::DATE AND time_value < cutoff::DATE
    QUALIFY row_number() OVER (PARTITION BY signal, geo_value, time_value, strand ORDER BY issue DESC, load_id DESC) = 1
        AND value IS NOT NULL
) QUALIFY row_number() OVER (PARTITION BY signal, geo_value, time_value ORDER BY removed, issue DESC, load_id DESC) = 1;

CREATE OR REPLACE MACRO internal.linelist_at(cutoff, source_set, last_load) AS TABLE
SELECT geo_value, onset_date, report_date, sum(count) AS count, max(issue) AS issue, sum(imported_count) AS imported_count FROM (
    FROM internal.linelist JOIN internal.visible_loads(source_set, last_load) USING (load_id)
    WHERE issue <= cutoff::DATE AND report_date < cutoff::DATE
    QUALIFY row_number() OVER (
        PARTITION BY geo_value, onset_date, report_date, strand ORDER BY issue DESC, load_id DESC
    ) = 1 AND count IS NOT NULL
) GROUP BY geo_value, onset_date, report_date;

CREATE OR REPLACE MACRO cases_as_of(cutoff) AS TABLE
FROM internal.cases_at(cutoff, (FROM internal.production), 2147483647);
COMMENT ON MACRO TABLE cases_as_of IS 'Reported cases as they were known on a date. A suppressed value has at_least and at_most';
CREATE OR REPLACE MACRO indicators_as_of(cutoff) AS TABLE
FROM internal.indicators_at(cutoff, (FROM internal.production), 2147483647);
COMMENT ON MACRO TABLE indicators_as_of IS 'Indicators as they were known on a date';
CREATE OR REPLACE MACRO linelist_as_of(cutoff) AS TABLE
SELECT * EXCLUDE (imported_count) FROM internal.linelist_at(cutoff, (FROM internal.production), 2147483647);
COMMENT ON MACRO TABLE linelist_as_of IS 'Counts by place, onset and report date as they were known on a date';
CREATE OR REPLACE MACRO imported_as_of(cutoff) AS TABLE
SELECT geo_value, onset_date, report_date, imported_count AS count, issue
FROM internal.linelist_at(cutoff, (FROM internal.production), 2147483647) WHERE imported_count <> 0;
COMMENT ON MACRO TABLE imported_as_of IS 'The cases in linelist_as_of that were infected elsewhere';
CREATE OR REPLACE MACRO ascertainment_as_of(cutoff) AS TABLE
FROM internal.ascertainment_at(cutoff, (FROM internal.production), 2147483647);
COMMENT ON MACRO TABLE ascertainment_as_of IS 'Ascertainment factors as they were known on a date';

CREATE OR REPLACE VIEW geography AS
SELECT geo_value, population, parent, name, geo_type, aliases FROM internal.geography
WHERE load_id = (SELECT max(load_id) FROM internal.active_loads WHERE kind = 'geography' AND experiment IS NULL);
COMMENT ON VIEW geography IS 'The places, as last loaded';
COMMENT ON COLUMN geography.aliases IS 'Other codes of the place, separated by |';

CREATE OR REPLACE VIEW loads AS
SELECT load_id, source, kind, origin, mode, load_date, loaded_at, hash, rows_read, rows_stored, rows_deleted,
    rows_reissued, issues_assumed, first_issue, last_issue, experiment
FROM internal.loads;
COMMENT ON VIEW loads IS 'Each load that changed the inputs';
COMMENT ON COLUMN loads.origin IS 'The file name or request';
COMMENT ON COLUMN loads.hash IS 'A checksum of the rows stored';
COMMENT ON COLUMN loads.rows_reissued IS 'Rows of a past issue that came back with another value';
COMMENT ON COLUMN loads.issues_assumed IS 'Rows whose issue was assumed from the source''s lag, not observed';
COMMENT ON COLUMN loads.experiment IS 'The experiment that alone reads this load; null for production';

CREATE OR REPLACE VIEW withdrawals AS SELECT load_id, withdrawn_at, reason FROM internal.withdrawals;
COMMENT ON VIEW withdrawals IS 'Each load that was taken back. Runs since then read as if it had never come';
COMMENT ON COLUMN withdrawals.withdrawn_at IS 'In UTC';

CREATE OR REPLACE VIEW runs AS
SELECT run_id, as_of, status, kind, experiment, published_at, flow_run_id, code_version, library_versions, settings,
    settings_hash, last_load_id, stale_days, error, unit
FROM internal.runs;
COMMENT ON VIEW runs IS 'Every run, failed ones too';
COMMENT ON COLUMN runs.status IS 'published or failed';
COMMENT ON COLUMN runs.kind IS 'live, backfill or experiment';
COMMENT ON COLUMN runs.published_at IS 'In UTC';
COMMENT ON COLUMN runs.last_load_id IS 'The newest load that the run could see';
COMMENT ON COLUMN runs.stale_days IS 'Days by which the newest cases fell short of the day before as_of';
COMMENT ON COLUMN runs.unit IS 'Of the cases: counts, rates, percent, proportion, level, or counted_rates if populations made counts of rates';

CREATE OR REPLACE VIEW run_loads AS
SELECT run_id, load_id FROM internal.runs AS r JOIN internal.source_set_loads AS l USING (sight_id)
WHERE status = 'published' AND load_id <= last_load_id AND (first_issue IS NULL OR first_issue <= as_of)
QUALIFY first_issue IS NOT NULL OR load_id = max(load_id) OVER (PARTITION BY run_id, l.kind);
COMMENT ON VIEW run_loads IS 'The loads that each published run could read';

CREATE OR REPLACE VIEW validations AS
SELECT run_id, as_of, v.* EXCLUDE (run_id) FROM internal.validations AS v LEFT JOIN internal.runs USING (run_id);
COMMENT ON VIEW validations IS 'Each check of an input or a nowcast. A load is checked by the first run that sees it';
COMMENT ON COLUMN validations.severity IS 'A failed error stops the run; a failed warning does not';

CREATE OR REPLACE VIEW internal.current_runs AS
SELECT max(run_id) AS run_id, as_of FROM internal.runs
WHERE status = 'published' AND kind <> 'experiment' GROUP BY as_of;

CREATE OR REPLACE VIEW internal.current_places AS
SELECT run_id, as_of, unit, geo_value, population
FROM internal.places JOIN internal.runs USING (run_id) SEMI JOIN internal.current_runs USING (run_id);

CREATE OR REPLACE VIEW internal.levels AS
SELECT [0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5,
        0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99]::DOUBLE[] AS levels;

-- Each result that may be packed, as if it were not. storage/packing.py describes the packed form.
CREATE OR REPLACE MACRO internal.stepped(anchor, step, steps, positive) AS
CASE WHEN positive THEN (anchor::DOUBLE * exp(step * steps))::FLOAT ELSE 0::FLOAT END;

CREATE OR REPLACE VIEW internal.unpacked_quantiles AS
SELECT run_id, kind, geo_value, lag, days, [
    internal.stepped(anchor, step, n1, zeros < 1), internal.stepped(anchor, step, n2, zeros < 2),
    internal.stepped(anchor, step, n3, zeros < 3), internal.stepped(anchor, step, n4, zeros < 4),
    internal.stepped(anchor, step, n5, zeros < 5), internal.stepped(anchor, step, n6, zeros < 6),
    internal.stepped(anchor, step, n7, zeros < 7), internal.stepped(anchor, step, n8, zeros < 8),
    internal.stepped(anchor, step, n9, zeros < 9), internal.stepped(anchor, step, n10, zeros < 10),
    internal.stepped(anchor, step, n11, zeros < 11), internal.stepped(anchor, step, n12, zeros < 12),
    internal.stepped(anchor, step, n13, zeros < 13), internal.stepped(anchor, step, n14, zeros < 14),
    internal.stepped(anchor, step, n15, zeros < 15), internal.stepped(anchor, step, n16, zeros < 16),
    internal.stepped(anchor, step, n17, zeros < 17), internal.stepped(anchor, step, n18, zeros < 18),
    internal.stepped(anchor, step, n19, zeros < 19), internal.stepped(anchor, step, n20, zeros < 20),
    internal.stepped(anchor, step, n21, zeros < 21), internal.stepped(anchor, step, n22, zeros < 22),
    internal.stepped(anchor, step, n23, zeros < 23)
] AS counts FROM (
    SELECT *, 0.0098::DOUBLE / (1 << halvings::INTEGER) AS step,
        0 AS n12, n12 - step_11 AS n11, n11 - step_10 AS n10, n10 - step_9 AS n9, n9 - step_8 AS n8, n8 - step_7 AS n7,
        n7 - step_6 AS n6, n6 - step_5 AS n5, n5 - step_4 AS n4, n4 - step_3 AS n3, n3 - step_2 AS n2,
        n2 - step_1 AS n1, n12 + step_13 AS n13, n13 + step_14 AS n14, n14 + step_15 AS n15, n15 + step_16 AS n16,
        n16 + step_17 AS n17, n17 + step_18 AS n18, n18 + step_19 AS n19, n19 + step_20 AS n20, n20 + step_21 AS n21,
        n21 + step_22 AS n22, n22 + step_23 AS n23
    FROM internal.packed_quantiles JOIN internal.places USING (run_id, place)
);

CREATE OR REPLACE VIEW internal.all_quantiles AS
FROM internal.quantiles UNION ALL
SELECT run_id, geo_value, lag::TINYINT, counts FROM internal.unpacked_quantiles WHERE kind = 'quantiles';
CREATE OR REPLACE VIEW internal.all_forecasts AS
FROM internal.forecasts UNION ALL
SELECT run_id, geo_value, lag::TINYINT, counts FROM internal.unpacked_quantiles WHERE kind = 'forecasts';
CREATE OR REPLACE VIEW internal.all_predictions AS
FROM internal.predictions UNION ALL
SELECT run_id, geo_value, lag, days, counts FROM internal.unpacked_quantiles WHERE kind = 'predictions';

CREATE OR REPLACE VIEW internal.all_estimates AS
FROM internal.estimates UNION ALL FROM (
    SELECT run_id, method, geo_value, generate_subscripts(count, 1)::TINYINT AS lag, unnest(count) AS count
    FROM internal.packed_estimates JOIN internal.places USING (run_id, place)
) WHERE count IS NOT NULL;
CREATE OR REPLACE VIEW internal.all_fusion_weights AS
FROM internal.fusion_weights UNION ALL FROM (
    SELECT run_id, geo_value, method, generate_subscripts(weight, 1)::TINYINT AS lag, sensor_geo_value, sensor,
        unnest(weight) AS weight
    FROM internal.packed_fusion_weights JOIN internal.places USING (run_id, place)
) WHERE weight IS NOT NULL;
CREATE OR REPLACE VIEW internal.all_growth AS
FROM internal.growth UNION ALL
SELECT run_id, geo_value, generate_subscripts(rt, 1)::TINYINT, unnest(growth_rate), unnest(growth_rate_lower),
    unnest(growth_rate_upper), unnest(rt), unnest(rt_lower), unnest(rt_upper), unnest(probability_growing)
FROM internal.packed_growth JOIN internal.places USING (run_id, place);

-- A stored result as a count, as a rate, and in the input's unit.
CREATE OR REPLACE MACRO internal.as_count(stored, unit) AS
CASE WHEN unit IN ('counts', 'counted_rates') THEN stored::DOUBLE END;
CREATE OR REPLACE MACRO internal.as_rate(stored, unit, population) AS
CASE WHEN unit = 'rates' THEN stored::DOUBLE ELSE internal.as_count(stored, unit) * 1e5 / population END;
CREATE OR REPLACE MACRO internal.as_value(stored, unit, population) AS
CASE WHEN unit = 'counted_rates' THEN stored::DOUBLE * 1e5 / population ELSE stored::DOUBLE END;

CREATE OR REPLACE VIEW nowcast_versions AS
SELECT run_id, as_of, geo_value, as_of - lag::INTEGER AS time_value, lag::INTEGER AS lag, method,
    internal.as_rate(e.count, unit, population) AS rate, internal.as_count(e.count, unit) AS count,
    internal.as_value(e.count, unit, population) AS value, l.counts[lag]::DOUBLE AS listed
FROM internal.all_estimates AS e JOIN internal.runs USING (run_id) JOIN internal.places USING (run_id, geo_value)
LEFT JOIN internal.listed AS l USING (run_id, geo_value);
COMMENT ON VIEW nowcast_versions IS 'Every nowcast ever published, with superseded runs and experiments';

CREATE OR REPLACE VIEW nowcasts AS
SELECT * FROM nowcast_versions WHERE run_id IN (SELECT run_id FROM internal.current_runs);
COMMENT ON VIEW nowcasts IS 'Infections by as_of, place, day and method, from the newest run of each as_of';
COMMENT ON COLUMN nowcasts.as_of IS 'The nowcast date; only what was known on it was used';
COMMENT ON COLUMN nowcasts.time_value IS 'The day of onset, or of infection if an incubation period is set; without a delay, the series'' own';
COMMENT ON COLUMN nowcasts.lag IS 'as_of minus time_value, in days';
COMMENT ON COLUMN nowcasts.method IS 'nowcast is the main model; the rest are the paper''s methods and the sensors';
COMMENT ON COLUMN nowcasts.rate IS 'Per 100,000 people and day; null for a share, or for counts without a population';
COMMENT ON COLUMN nowcasts.count IS 'People per day; null for a share, or for rates without a population';
COMMENT ON COLUMN nowcasts.value IS 'In the unit of the input: the count, the rate, the percentage or proportion, or the level';
COMMENT ON COLUMN nowcasts.listed IS 'The cases with onset on that day which the line list held on as_of; null without one';

CREATE OR REPLACE VIEW internal.runs_of_record AS
SELECT coalesce(max(run_id) FILTER (WHERE published_on = as_of), min(run_id)) AS run_id FROM internal.runs
WHERE status = 'published' AND kind <> 'experiment' GROUP BY as_of;

CREATE OR REPLACE MACRO nowcasts_as_of(cutoff) AS TABLE
SELECT * FROM nowcast_versions
WHERE method = 'nowcast' AND as_of <= cutoff::DATE AND run_id IN (SELECT run_id FROM internal.runs_of_record)
QUALIFY row_number() OVER (PARTITION BY geo_value, time_value ORDER BY as_of DESC) = 1;
COMMENT ON MACRO TABLE nowcasts_as_of IS 'The last word on each place and day as of a date; later reruns leave it alone';

CREATE OR REPLACE VIEW nowcast_quantiles AS
SELECT run_id, as_of, geo_value, as_of - lag AS time_value, lag, "quantile", internal.as_rate(stored, unit, population) AS rate,
    internal.as_count(stored, unit) AS count, internal.as_value(stored, unit, population) AS value
FROM (
    SELECT run_id, as_of, geo_value, lag::INTEGER AS lag, unit, population,
        unnest(levels) AS "quantile", unnest(counts) AS stored
    FROM internal.all_quantiles JOIN internal.current_places USING (run_id, geo_value) CROSS JOIN internal.levels
);
COMMENT ON VIEW nowcast_quantiles IS 'The 23 quantiles of each row of the main model in nowcasts, which is their median';

CREATE OR REPLACE VIEW forecasts AS
SELECT run_id, as_of, geo_value, as_of + horizon AS time_value, horizon, "quantile",
    internal.as_rate(stored, unit, population) AS rate, internal.as_count(stored, unit) AS count,
    internal.as_value(stored, unit, population) AS value
FROM (
    SELECT run_id, as_of, geo_value, horizon::INTEGER AS horizon, unit, population,
        unnest(levels) AS "quantile", unnest(counts) AS stored
    FROM internal.all_forecasts JOIN internal.current_places USING (run_id, geo_value) CROSS JOIN internal.levels
);
COMMENT ON VIEW forecasts IS 'Quantiles of the cases that will be reported 1 to 14 days after as_of. A weekly series'' days share their week evenly';

CREATE OR REPLACE VIEW predictions AS
SELECT run_id, as_of, geo_value, time_value, days, "quantile", internal.as_value(stored, unit, population) AS value
FROM (
    SELECT run_id, as_of, geo_value, as_of - lag::INTEGER AS time_value, days::INTEGER AS days, unit, population,
        unnest(levels) AS "quantile", unnest(counts) AS stored
    FROM internal.all_predictions JOIN internal.current_places USING (run_id, geo_value) CROSS JOIN internal.levels
);
COMMENT ON VIEW predictions IS 'Quantiles of what the series will settle at: periods still revised, and four weeks ahead';
COMMENT ON COLUMN predictions.time_value IS 'The last day of the period';
COMMENT ON COLUMN predictions.days IS 'The length of the period, 1 or 7';
COMMENT ON COLUMN predictions.value IS 'In the unit of the input: the period''s total, or its mean for a share';

CREATE OR REPLACE VIEW peaks AS
SELECT run_id, as_of, geo_value, season_start, season_end, "quantile", internal.as_value(stored, unit, population) AS value
FROM (
    SELECT run_id, as_of, geo_value, season_start, season_end, unit, population,
        unnest(levels) AS "quantile", unnest(counts) AS stored
    FROM internal.peaks JOIN internal.current_places USING (run_id, geo_value) CROSS JOIN internal.levels
);
COMMENT ON VIEW peaks IS 'Quantiles of the season''s highest week, past or to come. A place without seasons has no rows';
COMMENT ON COLUMN peaks.value IS 'In the unit of the input: the week''s total, or its mean for a share';

CREATE OR REPLACE VIEW peak_weeks AS
SELECT run_id, as_of, geo_value, as_of - first_lag + 7 * (generate_subscripts(probabilities, 1)::INTEGER - 1) AS time_value,
    round(unnest(probabilities)::DOUBLE, 6) AS probability
FROM internal.peaks JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW peak_weeks IS 'The probability that each week of the season is its highest. A place''s add up to 1';
COMMENT ON COLUMN peak_weeks.time_value IS 'The last day of the week';

CREATE OR REPLACE VIEW completeness AS
SELECT run_id, as_of, geo_value, lag::INTEGER AS lag, share::DOUBLE AS share
FROM internal.completeness JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW completeness IS 'The part of each recent day''s settled value that is expected to be in, where it is revised';

CREATE OR REPLACE MACRO internal.trend(probability) AS
CASE WHEN probability > 0.9::FLOAT THEN 'growing' WHEN probability > 0.75 THEN 'likely growing'
    WHEN probability >= 0.25 THEN 'not changing' WHEN probability >= 0.1::FLOAT THEN 'likely declining'
    WHEN probability >= 0 THEN 'declining' ELSE 'not estimated' END;

CREATE OR REPLACE VIEW internal.summary_versions AS
SELECT run_id, as_of, geo_value, coalesce(name, geo_value) AS name, as_of - lag AS time_value,
    internal.as_value(reported, unit, population) AS reported,
    internal.as_value(expected, unit, population) AS expected,
    internal.as_value(expected_lower, unit, population) AS expected_lower,
    internal.as_value(expected_upper, unit, population) AS expected_upper,
    change, change_lower, change_upper, probability_growing, internal.trend(probability_growing) AS trend,
    internal.as_value(next_week, unit, population) AS next_week,
    internal.as_value(next_week_lower, unit, population) AS next_week_lower,
    internal.as_value(next_week_upper, unit, population) AS next_week_upper,
    ['low', 'moderate', 'high', 'very high'][level + 1] AS level,
    internal.as_value(week_before, unit, population) AS week_before, level AS level_rank, seasons
FROM internal.summaries JOIN internal.runs USING (run_id) JOIN internal.places USING (run_id, geo_value);

CREATE OR REPLACE VIEW summary AS
SELECT * EXCLUDE (week_before, level_rank, seasons) FROM internal.summary_versions SEMI JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW summary IS 'Each place''s newest reported week, the week after it and the trend, in the input''s unit and with 90% intervals';
COMMENT ON COLUMN summary.time_value IS 'The last day of the place''s newest reported week';
COMMENT ON COLUMN summary.expected IS 'What the reported value is expected to settle at';
COMMENT ON COLUMN summary.change IS 'Per week, so that 0.25 is +25%. With a delay it is of infections, and else of next week against the week before the newest';
COMMENT ON COLUMN summary.trend IS 'probability_growing in the five words of the CDC';
COMMENT ON COLUMN summary.level IS 'The highest of the seasons'' thresholds that expected is above, or low. It is null without a whole past season';

CREATE OR REPLACE VIEW thresholds AS
SELECT run_id, as_of, geo_value, name, value FROM internal.thresholds JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW thresholds IS 'The values above which a week is moderate, high or very high against past seasons, and those of model.thresholds';
COMMENT ON COLUMN thresholds.value IS 'In the unit of the input: the week''s total, or its mean for a share';

CREATE OR REPLACE VIEW exceedances AS
SELECT run_id, as_of, geo_value, as_of - unnest(lags) AS time_value, name, round(unnest(probabilities)::DOUBLE, 6) AS probability
FROM internal.thresholds JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW exceedances IS 'The probability that the newest week, and each week ahead, settles above each threshold';
COMMENT ON COLUMN exceedances.time_value IS 'The last day of the week';

-- Each published date's alerts against the date before it, with a row for each threshold.
CREATE OR REPLACE VIEW internal.raised_alerts AS
WITH dates AS (
    SELECT run_id, as_of, lag(run_id) OVER (ORDER BY as_of) AS previous_id FROM internal.current_runs
), pairs AS (
    SELECT new.*, old.trend AS old_trend, old.level AS old_level, old.level_rank AS old_rank
    FROM internal.summary_versions AS new JOIN dates USING (run_id)
    JOIN internal.summary_versions AS old ON old.run_id = previous_id AND old.geo_value = new.geo_value
)
SELECT run_id, as_of, geo_value, as_of - lag AS time_value, kind, subject, detail
FROM internal.alerts AS new JOIN dates USING (run_id)
WHERE kind = 'unusual_rise' OR NOT EXISTS (
    FROM internal.alerts AS old
    WHERE old.run_id = previous_id AND old.geo_value = new.geo_value AND old.kind = new.kind AND old.subject = new.subject
)
UNION ALL SELECT run_id, as_of, geo_value, time_value, 'now_growing', '', 'The trend has turned to growing.'
FROM pairs WHERE trend = 'growing' AND old_trend <> 'growing' AND expected > 0
UNION ALL SELECT run_id, as_of, geo_value, time_value, 'level_up', level,
    format('The level has risen from {} to {}, against past seasons.', old_level, level)
FROM pairs WHERE level_rank > old_rank;

CREATE OR REPLACE VIEW alerts AS
SELECT run_id, as_of, geo_value, min(time_value) AS time_value, kind, string_agg(detail, ' ' ORDER BY time_value, subject) AS detail
FROM internal.raised_alerts GROUP BY run_id, as_of, geo_value, kind;
COMMENT ON VIEW alerts IS 'What needs a look. All kinds but unusual_rise mark a change since the previous published date';
COMMENT ON COLUMN alerts.kind IS 'unusual_rise, now_growing, level_up or threshold_likely';
COMMENT ON COLUMN alerts.time_value IS 'The last day of the newest week, or of the first that is likely to pass the threshold';

-- The summary that the terminal and the pages show. A run from before format 9 has none, so its newest growth stands in.
CREATE OR REPLACE VIEW internal.leads AS
FROM internal.summary_versions UNION ALL BY NAME
SELECT run_id, as_of, geo_value, geo_value AS name, (exp(7 * growth_rate) - 1)::FLOAT AS change,
    (exp(7 * growth_rate_lower) - 1)::FLOAT AS change_lower, (exp(7 * growth_rate_upper) - 1)::FLOAT AS change_upper,
    probability_growing, internal.trend(probability_growing) AS trend
FROM internal.all_growth JOIN internal.runs USING (run_id) ANTI JOIN internal.summaries USING (run_id) WHERE lag = 1;

CREATE OR REPLACE VIEW growth AS
SELECT run_id, as_of, geo_value, as_of - lag::INTEGER AS time_value, lag::INTEGER AS lag,
    g.* EXCLUDE (run_id, geo_value, lag), internal.trend(probability_growing) AS trend
FROM internal.all_growth AS g JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW growth IS 'The main model''s growth rate and Rt, with 90% intervals, and the probability of growth';
COMMENT ON COLUMN growth.growth_rate IS 'Change in log infections per day';
COMMENT ON COLUMN growth.trend IS 'probability_growing in the five words of the CDC';

CREATE OR REPLACE VIEW curves AS
SELECT run_id, as_of, geo_value, as_of - lag::INTEGER AS time_value, internal.as_count(stored, unit) AS count,
    lower::DOUBLE AS lower, upper::DOUBLE AS upper, rt, rt_lower, rt_upper,
    internal.as_value(stored, unit, population) AS value, listed::DOUBLE AS listed
FROM (
    SELECT run_id, as_of, geo_value, unit, population, generate_subscripts(count, 1) AS lag, unnest(count) AS stored,
        unnest(lower) AS lower, unnest(upper) AS upper, unnest(rt) AS rt, unnest(rt_lower) AS rt_lower,
        unnest(rt_upper) AS rt_upper, unnest(listed) AS listed
    FROM internal.curves JOIN internal.current_places USING (run_id, geo_value)
) WHERE stored IS NOT NULL;
COMMENT ON VIEW curves IS 'The main model''s infections and Rt over the last 180 days, with 90% intervals. Only the newest as_of is kept';
COMMENT ON COLUMN curves.lower IS 'With upper, in people per day; where count is null, in the unit of value';

CREATE OR REPLACE VIEW flags AS
SELECT run_id, as_of, geo_value, as_of - lag AS time_value, flag, detail
FROM internal.flags JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW flags IS 'What the model adjusted or could not do. A null place or day means all of them';

CREATE OR REPLACE VIEW delays AS
SELECT run_id, as_of, geo_value, as_of - lag::INTEGER AS time_value,
    (first_delay + unnest(range(len(probabilities))))::INTEGER AS delay, unnest(probabilities) AS probability
FROM internal.delays JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW delays IS 'The delay distributions: the common one (null place) by day, and a place''s own on its last day';

CREATE OR REPLACE VIEW tuning AS
SELECT run_id, as_of, t.* EXCLUDE (run_id) FROM internal.tuning AS t JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW tuning IS 'The values that each method chose. A null lag means all lags';

CREATE OR REPLACE VIEW sensor_fits AS
SELECT run_id, as_of, s.* EXCLUDE (run_id) FROM internal.sensor_fits AS s JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW sensor_fits IS 'The regression behind each sensor';

CREATE OR REPLACE VIEW fusion_weights AS
SELECT run_id, as_of, w.* EXCLUDE (run_id)
FROM internal.all_fusion_weights AS w JOIN internal.current_runs USING (run_id);
COMMENT ON VIEW fusion_weights IS 'The weight of each sensor in a fused estimate. A null sensor is the intercept';

CREATE OR REPLACE VIEW finalized_versions AS
SELECT truth_id, truth, as_of, geo_value, time_value, count::DOUBLE * 1e5 / population AS rate,
    count::DOUBLE AS count, settled
FROM internal.finalized JOIN internal.truths USING (truth_id);
COMMENT ON VIEW finalized_versions IS 'Every version of the truth that nowcasts were scored against';

CREATE OR REPLACE VIEW finalized AS
SELECT * FROM finalized_versions WHERE truth_id = (SELECT max(truth_id) FROM internal.truths);
COMMENT ON VIEW finalized IS 'The newest truth: infections deconvolved with hindsight, or observed onsets';
COMMENT ON COLUMN finalized.settled IS 'False for days too recent to be scored';

CREATE OR REPLACE VIEW score_versions AS SELECT * FROM internal.scores;
COMMENT ON VIEW score_versions IS 'The scores of every evaluation';

CREATE OR REPLACE VIEW scores AS
SELECT * FROM internal.scores WHERE evaluation_id = (SELECT max(evaluation_id) FROM internal.scores);
COMMENT ON VIEW scores IS 'The newest evaluation. Within a comparison and lag, all methods share their tasks';
COMMENT ON COLUMN scores.lag IS 'Null for all lags together; negative for forecasts';
COMMENT ON COLUMN scores.lower IS 'With upper, a 95% bootstrap interval';
