-- Format 10. Loads that the operator has taken back, and changes of unit.

-- first_sight_id: this source set and every later one lack the load. Earlier ones, and their runs, still have it.
CREATE TABLE internal.withdrawals (
    load_id INTEGER NOT NULL, withdrawn_at TIMESTAMP NOT NULL, reason VARCHAR NOT NULL, first_sight_id INTEGER NOT NULL
);

-- part_of: the load that had these rows too, but did not store them, since a load now withdrawn had done so.
-- unit_from: the first date on which the cases are in this load's unit, if it converted them from another.
ALTER TABLE internal.loads ADD COLUMN part_of INTEGER;
ALTER TABLE internal.loads ADD COLUMN unit_from DATE;
