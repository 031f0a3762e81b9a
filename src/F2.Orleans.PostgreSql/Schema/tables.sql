-- A later release that only adds to the schema leaves oldest_silo as it is, so that silos can upgrade one at a time.
CREATE TABLE @schema.schema_version (
    version integer PRIMARY KEY,
    oldest_silo integer NOT NULL
);

INSERT INTO @schema.schema_version VALUES (1, 1);

-- The state of one provider of one service.
CREATE TABLE @schema.dataset (
    number integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id uuid NOT NULL,
    service_id text NOT NULL,
    provider text NOT NULL,
    -- Whether a silo has ever used MoveInFrom, so that state may hold the marks of clears.
    may_have_marks boolean NOT NULL DEFAULT false,
    -- The embedded dataset that this one was uploaded from.
    embedded_dataset uuid,
    UNIQUE (service_id, provider)
);

-- One run of one silo. Each commit updates its row, so nothing else may hold that row for long.
CREATE TABLE @schema.session (
    id uuid PRIMARY KEY,
    dataset integer NOT NULL,
    silo text NOT NULL,
    store uuid NOT NULL,
    location text NOT NULL,
    lease_ms integer NOT NULL,
    moves_in boolean NOT NULL,
    -- Rises by one with each group and each heartbeat.
    position bigint NOT NULL DEFAULT 0,
    last_version bigint NOT NULL DEFAULT 0,
    -- Only admitted sessions claim partitions, and all of them are of one Orleans cluster.
    admitted boolean NOT NULL DEFAULT false,
    -- Another silo has seen Orleans declare this one dead.
    dismissed boolean NOT NULL DEFAULT false,
    fenced boolean NOT NULL DEFAULT false,
    -- The row stays for a day after this, so that a silo that wakes can tell a takeover from a restore.
    ended_at timestamptz
) WITH (fillfactor = 20, vacuum_truncate = false);

-- The part of a session that its steps update: folds, trims, claims and releases. It is apart from the session's row,
-- so that commits never wait for a fold.
CREATE TABLE @schema.progress (
    session uuid PRIMARY KEY,
    -- Rises by one with each step.
    step bigint NOT NULL DEFAULT 0,
    -- The rows of state hold every group up to this position.
    folded bigint NOT NULL DEFAULT 0,
    fenced boolean NOT NULL DEFAULT false
) WITH (fillfactor = 20, vacuum_truncate = false);

CREATE TABLE @schema.partition (
    dataset integer,
    number integer,
    owner uuid,
    -- A random number, new at each change of hands.
    generation bigint NOT NULL,
    -- The owner's position at its claim. Entries up to there are of an earlier time that it owned the partition.
    since bigint NOT NULL DEFAULT 0,
    -- No earlier owner issued a higher version.
    last_version bigint NOT NULL DEFAULT 0,
    -- Its state is in an embedded store that has not uploaded it yet.
    awaited boolean NOT NULL DEFAULT false,
    PRIMARY KEY (dataset, number)
);

-- Groups of writes that may not be in state yet. A vacuum that truncated it would make commits wait.
CREATE TABLE @schema.journal (
    session uuid,
    position bigint,
    entries bytea[] NOT NULL,
    PRIMARY KEY (session, position)
) WITH (vacuum_truncate = false, toast.vacuum_truncate = false);

-- A group lives for seconds, which is too short to be worth compressing.
ALTER TABLE @schema.journal ALTER COLUMN entries SET STORAGE EXTERNAL;

-- The newest folded value of each key. The free space lets a row be updated without a new index entry.
CREATE TABLE @schema.state (
    version bigint NOT NULL,
    written_at timestamptz NOT NULL,
    -- Random bytes by which a write that was sent twice knows its own value.
    stamp bigint,
    dataset integer NOT NULL,
    -- 0 is a state that is null, 1 a serialized one, and 2 the mark of a clear. version-2.sql adds a flag.
    kind smallint NOT NULL,
    -- The dataset's number and the stored key, or that key's SHA-256 if it is long. It is then in long_key.
    id bytea PRIMARY KEY,
    long_key bytea,
    -- These three are for people. A byte that text cannot hold is U+FFFD here.
    grain_type text NOT NULL,
    grain_key text NOT NULL,
    state_name text NOT NULL,
    payload bytea NOT NULL
) WITH (fillfactor = 80, vacuum_truncate = false);
