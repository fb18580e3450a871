-- An IMSI is held as a number that sorts as its digits do: the digits padded on the right with
-- zeros to 15, then two digits of length. Times are microseconds since 1970, UTC.

-- The data key, once under each master key that may open the store.
CREATE TABLE data_keys (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    time    INTEGER NOT NULL,
    wrapped BLOB NOT NULL
) STRICT;

CREATE TABLE profiles (
    id               INTEGER PRIMARY KEY AUTOINCREMENT,
    name             TEXT NOT NULL UNIQUE,
    ind_bits         INTEGER NOT NULL, -- TS 33.102 C.1.2
    delta            INTEGER NOT NULL, -- TS 33.102 C.2.1
    ind_policy       TEXT NOT NULL,    -- TS 33.102 C.3.4
    res_length       INTEGER,          -- TS 33.102 6.3.7
    conceal_sqn      INTEGER NOT NULL, -- TS 33.102 6.3.2
    auts_concealment TEXT NOT NULL,
    gsm_derivation   TEXT NOT NULL,
    milenage_r       BLOB NOT NULL,    -- TS 35.206 5.3: five octets
    milenage_c       BLOB NOT NULL,    -- and five blocks
    tuak_iterations  INTEGER NOT NULL, -- TS 35.231
    temporary_key_uses    INTEGER NOT NULL,
    temporary_key_seconds INTEGER NOT NULL
) STRICT;

CREATE TABLE subscribers (
    imsi       INTEGER PRIMARY KEY,
    counter    INTEGER NOT NULL, -- the slot that holds SQN_HE: see counter_pages
    algorithm  INTEGER NOT NULL, -- 1 Milenage, 2 TUAK, 3 XOR
    profile    INTEGER NOT NULL,
    barred     INTEGER NOT NULL,
    amf        BLOB NOT NULL,    -- TS 33.102 annex H
    sealed     BLOB NOT NULL,    -- K and OPc
    cs_allowed INTEGER NOT NULL,
    ps_allowed INTEGER NOT NULL,
    msisdn     TEXT,
    apns       TEXT,             -- separated by commas
    imei       TEXT,
    flag_time  INTEGER,          -- TS 33.102 6.3.6
    cs_node    TEXT,
    cs_time    INTEGER,
    ps_node    TEXT,
    ps_time    INTEGER
) STRICT;
CREATE INDEX subscribers_flagged ON subscribers (imsi) WHERE flag_time IS NOT NULL;

-- The counters of deleted subscribers, so that adding one again repeats no SQN.
CREATE TABLE retired (
    imsi    INTEGER PRIMARY KEY,
    counter INTEGER NOT NULL
) STRICT;

-- SQN_HE (TS 33.102 6.3.2) of slot s is the last entry for s in the journal or, if there is
-- none, value s % 500 of page s / 500. All numbers in these blobs are little-endian.
CREATE TABLE counter_pages (
    page INTEGER PRIMARY KEY,
    sqns BLOB NOT NULL -- up to 500 values of 8 octets
) STRICT;

CREATE TABLE counter_journal (
    id      INTEGER PRIMARY KEY,
    entries BLOB NOT NULL -- a slot of 4 octets and a value of 8, repeated
) STRICT;

-- How many subscribers have each profile and algorithm.
CREATE TABLE census (
    profile     INTEGER NOT NULL,
    algorithm   INTEGER NOT NULL,
    subscribers INTEGER NOT NULL,
    PRIMARY KEY (profile, algorithm)
) STRICT;

-- TS 33.102 C.3.4: a node's position decides its IND.
CREATE TABLE nodes (
    position INTEGER PRIMARY KEY,
    kind     TEXT NOT NULL,
    name     TEXT NOT NULL, -- empty for the callers that give none
    UNIQUE (kind, name)
) STRICT;

-- TS 33.501 6.12.2.
CREATE TABLE home_network_keys (
    id     INTEGER PRIMARY KEY,
    scheme TEXT NOT NULL,
    sealed BLOB NOT NULL
) STRICT;

-- Each Rand1 that temporary-key AKA has accepted.
CREATE TABLE nonces (
    imsi  INTEGER NOT NULL,
    rand1 BLOB NOT NULL,
    PRIMARY KEY (imsi, rand1)
) STRICT;

-- TS 33.102 6.3.6. NULL is an item that the node's protocol does not carry.
CREATE TABLE failure_reports (
    id           INTEGER PRIMARY KEY AUTOINCREMENT,
    time         INTEGER NOT NULL,
    caller       TEXT NOT NULL,
    imsi         INTEGER NOT NULL,
    cause        TEXT,
    access_type  TEXT,
    reattempt    INTEGER,
    node_address TEXT,
    rand         BLOB
) STRICT;
CREATE INDEX failure_reports_by_time ON failure_reports (time, id);
CREATE INDEX failure_reports_by_imsi ON failure_reports (imsi, time, id);

-- TS 33.102 6.3.5.
CREATE TABLE resyncs (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    time       INTEGER NOT NULL,
    caller     TEXT NOT NULL,
    imsi       INTEGER NOT NULL,
    node       TEXT,
    outcome    TEXT NOT NULL,
    sqn_before INTEGER NOT NULL,
    sqn_after  INTEGER NOT NULL -- after step 5, before the new vectors
) STRICT;
CREATE INDEX resyncs_by_time ON resyncs (time, id);
CREATE INDEX resyncs_by_imsi ON resyncs (imsi, time, id);

CREATE TABLE audit_records (
    id     INTEGER PRIMARY KEY AUTOINCREMENT,
    time   INTEGER NOT NULL,
    caller TEXT NOT NULL,
    imsi   INTEGER,
    action TEXT NOT NULL,
    detail TEXT NOT NULL
) STRICT;
CREATE INDEX audit_records_by_time ON audit_records (time, id);
CREATE INDEX audit_records_by_imsi ON audit_records (imsi, time, id);

-- An import waits here until all of it is checked. Once accepted, it is applied chunk by chunk.
CREATE TABLE imports (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    time     INTEGER NOT NULL, -- of the last progress
    accepted INTEGER NOT NULL
) STRICT;

CREATE TABLE import_chunks (
    id        INTEGER PRIMARY KEY AUTOINCREMENT,
    import_id INTEGER NOT NULL,
    content   BLOB NOT NULL
) STRICT;
CREATE INDEX import_chunks_by_import ON import_chunks (import_id, id);
