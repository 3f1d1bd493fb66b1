-- Format 12. How many of a line list's count were infected elsewhere. It is null where the list does not say.

ALTER TABLE internal.linelist ADD COLUMN imported_count DOUBLE;
