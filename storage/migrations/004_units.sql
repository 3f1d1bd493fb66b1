-- Format 4. What the values of the cases are: counts, counted_rates, rates, percent or proportion.
-- A run's results are stored as its cases are, and so as counts for counted_rates.

ALTER TABLE internal.loads ADD COLUMN unit VARCHAR DEFAULT 'counts';
ALTER TABLE internal.runs ADD COLUMN unit VARCHAR DEFAULT 'counts';
