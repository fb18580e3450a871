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
    home         TEXT NOT NULL, -- empty in the file that serves, or else 'backup', 'behind' or 'moved'
    advance_time INTEGER NOT NULL -- that of the last advance, or 0
) STRICT;
INSERT INTO store_state VALUES (1, '', 0);

-- One row: the last moment at which the store is known to have been in use.
CREATE TABLE heartbeat (
    id   INTEGER PRIMARY KEY,
    time INTEGER NOT NULL
) STRICT;
INSERT INTO heartbeat SELECT 1, coalesce(max(time), 0) FROM audit_records;

-- The row of data_keys from which a process has its data key.
ALTER TABLE heartbeat ADD COLUMN wrapping INTEGER;

-- A reseal adds a data key of a higher generation. The first octet of a sealed value is the label
-- of its data key.
ALTER TABLE data_keys ADD COLUMN generation INTEGER NOT NULL DEFAULT 0;
ALTER TABLE data_keys ADD COLUMN label INTEGER NOT NULL DEFAULT 1;

-- A reseal fills the free pages with rows of zeros, and deletes them again.
CREATE TABLE padding (
    zeros BLOB NOT NULL
) STRICT;

-- Who brought the node, so that one caller cannot use up the names of all. NULL is unknown.
ALTER TABLE nodes ADD COLUMN caller TEXT;
ALTER TABLE nodes ADD COLUMN protocol TEXT; -- on which it came, named as in the metrics

CREATE TABLE plans (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    name        TEXT NOT NULL UNIQUE,
    settings    TEXT NOT NULL, -- JSON, in which a missing member has its default
    subscribers INTEGER NOT NULL
) STRICT;
INSERT INTO plans (name, settings, subscribers)
    SELECT 'default', '{}', coalesce(sum(subscribers), 0) FROM census;

-- Apart from the subscribers, so that a registration rewrites no key and a further kind of node
-- needs no column.
CREATE TABLE locations (
    imsi    INTEGER NOT NULL,
    kind    TEXT NOT NULL,
    node    TEXT NOT NULL,
    contact TEXT, -- how the node's front end reaches it
    time    INTEGER NOT NULL,
    PRIMARY KEY (imsi, kind)
) STRICT, WITHOUT ROWID;
INSERT INTO locations (imsi, kind, node, time)
    SELECT imsi, 'vlr', cs_node, cs_time FROM subscribers WHERE cs_node IS NOT NULL
    UNION ALL
    SELECT imsi, 'sgsn', ps_node, ps_time FROM subscribers WHERE ps_node IS NOT NULL;

-- Most locations at a VLR, an SGSN or an MME are not in `locations`, but in an array that is kept
-- as the counters are. Page 4p + k has the slots 500p to 500p + 499 for the kind k, from 1 to 3. A
-- value is 0 or has the id of a place in its top 12 bits, and the time below them.
CREATE TABLE location_pages (
    page    INTEGER PRIMARY KEY,
    content BLOB NOT NULL
) STRICT;

CREATE TABLE location_journal (
    id      INTEGER PRIMARY KEY,
    entries BLOB NOT NULL
) STRICT;

CREATE TABLE location_places (
    id      INTEGER PRIMARY KEY, -- from 1, with no gaps
    node    TEXT NOT NULL,
    contact TEXT
) STRICT;

-- Cancellations of barred and deleted subscribers, until their node has them.
CREATE TABLE withdrawals (
    imsi    INTEGER NOT NULL,
    kind    TEXT NOT NULL,
    node    TEXT NOT NULL,
    contact TEXT,
    time    INTEGER NOT NULL,
    PRIMARY KEY (imsi, kind, node)
) STRICT;
CREATE INDEX withdrawals_by_node ON withdrawals (node, time);
CREATE INDEX withdrawals_by_time ON withdrawals (time);

-- What nodes have asked to have kept with a subscriber.
CREATE TABLE notes (
    imsi    INTEGER NOT NULL,
    kind    TEXT NOT NULL,
    name    TEXT NOT NULL,
    content TEXT NOT NULL,
    time    INTEGER NOT NULL,
    PRIMARY KEY (imsi, kind, name)
) STRICT;

ALTER TABLE subscribers DROP COLUMN cs_node;
ALTER TABLE subscribers DROP COLUMN cs_time;
ALTER TABLE subscribers DROP COLUMN ps_node;
ALTER TABLE subscribers DROP COLUMN ps_time;
ALTER TABLE subscribers ADD COLUMN plan INTEGER NOT NULL DEFAULT 1;
ALTER TABLE subscribers ADD COLUMN addresses TEXT; -- APN=ADDRESS, separated by commas
ALTER TABLE subscribers ADD COLUMN name TEXT;
ALTER TABLE subscribers ADD COLUMN folded_name TEXT; -- in lower case, for searching
ALTER TABLE subscribers ADD COLUMN iccid TEXT;
CREATE INDEX subscribers_by_msisdn ON subscribers (msisdn, imsi) WHERE msisdn IS NOT NULL;
CREATE INDEX subscribers_by_iccid ON subscribers (iccid, imsi) WHERE iccid IS NOT NULL;
CREATE INDEX subscribers_named ON subscribers (imsi, folded_name) WHERE folded_name IS NOT NULL;
