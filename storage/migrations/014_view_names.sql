-- Format 14. These private views and macros have new names in relations.sql.

DROP VIEW IF EXISTS internal.sight_loads;
DROP VIEW IF EXISTS internal.standing_loads;
DROP MACRO TABLE IF EXISTS internal.seen;
DROP MACRO TABLE IF EXISTS internal.seen_cases;
