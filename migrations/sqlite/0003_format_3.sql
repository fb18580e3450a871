-- A checksum is a CRC-32 of the array's name, the row's number and its blob. That of a journal row
-- also covers the id of the row before it, so that a missing row breaks the chain.
ALTER TABLE counter_pages ADD COLUMN checksum INTEGER;
ALTER TABLE counter_journal ADD COLUMN checksum INTEGER;
ALTER TABLE location_pages ADD COLUMN checksum INTEGER;
ALTER TABLE location_journal ADD COLUMN checksum INTEGER;

-- Which rows each array must have.
CREATE TABLE array_extents (
    content         TEXT PRIMARY KEY,
    pages           INTEGER NOT NULL, -- how many pages are stored, or -1 until checksums are written
    deleted_through INTEGER NOT NULL  -- the id of the last journal row that was deleted, or 0
) STRICT, WITHOUT ROWID;
INSERT INTO array_extents VALUES ('counter', -1, 0), ('location', -1, 0);
