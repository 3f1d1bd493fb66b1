-- Format 5. The other codes that a place goes by, separated by |.

ALTER TABLE internal.geography ADD COLUMN aliases VARCHAR;
