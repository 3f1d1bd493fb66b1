-- Format 6. The range of a value that its publisher withheld. The value is then its middle.

ALTER TABLE internal.cases ADD COLUMN at_least DOUBLE;
ALTER TABLE internal.cases ADD COLUMN at_most DOUBLE;
ALTER TABLE internal.indicators ADD COLUMN at_least DOUBLE;
ALTER TABLE internal.indicators ADD COLUMN at_most DOUBLE;
