-- From here on a stored counter is SQN_HE in its low 48 bits and, above them, the number of
-- advances that it already includes. The rest are added when it is next used.

-- Each time that the store went back in time, and how far that moves a counter: by `steps`, but
-- by no more than `delta_ppm` millionths of the card's delta (TS 33.102 C.2.1).
CREATE TABLE advances (
    id        INTEGER PRIMARY KEY, -- from 1, with no gaps
    time      INTEGER NOT NULL,
    since     INTEGER NOT NULL, -- the moment that the store had gone back to
    steps     INTEGER NOT NULL,
    delta_ppm INTEGER NOT NULL
) STRICT;

-- One row.
CREATE TABLE store_state (
    id           INTEGER PRIMARY KEY,
    home         TEXT NOT NULL, -- empty in the file that serves, or else 'backup' or 'moved'
    advance_time INTEGER NOT NULL -- that of the last advance, or 0
) STRICT;
INSERT INTO store_state VALUES (1, '', 0);

-- One row: the last moment at which the store is known to have been in use.
CREATE TABLE heartbeat (
    id   INTEGER PRIMARY KEY,
    time INTEGER NOT NULL
) STRICT;
INSERT INTO heartbeat SELECT 1, coalesce(max(time), 0) FROM audit_records;

-- Who brought the node, so that one caller cannot use up the names of all. NULL is unknown.
ALTER TABLE nodes ADD COLUMN caller TEXT;
