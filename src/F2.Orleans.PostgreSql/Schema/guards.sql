-- pg_dump's output adds a table's primary key after its rows, so a missing key means that a restore is under way.
CREATE FUNCTION @schema.require_whole() RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF to_regclass('@schema.state_pkey') IS NULL
        OR to_regclass('@schema.journal_pkey') IS NULL
        OR to_regclass('@schema.partition_pkey') IS NULL
        OR to_regclass('@schema.progress_pkey') IS NULL
        OR to_regclass('@schema.session_pkey') IS NULL
        OR to_regclass('@schema.dataset_pkey') IS NULL
    THEN
        RAISE EXCEPTION 'The schema @schema lacks a primary key. If it is being restored, wait until that has ended.';
    END IF;
END $$;

-- Every transaction that changes something starts with this. The settings end with it, so a pooler keeps none.
CREATE FUNCTION @schema.begin_change() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    ignored text;
BEGIN
    ignored := @schema.require_whole();
    IF current_setting('synchronous_commit') NOT IN ('on', 'remote_apply') THEN
        ignored := set_config('synchronous_commit', 'on', true);
    END IF;

    ignored := set_config('lock_timeout', '500ms', true);

    -- A commit whose wait for the standby is cancelled says so only by a warning.
    ignored := set_config('client_min_messages', 'warning', true);
END $$;

-- Why a session's commit or step was refused.
CREATE FUNCTION @schema.refusal(p_session uuid) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN EXISTS (SELECT FROM @schema.session WHERE id = p_session AND fenced) THEN 'fenced'
        ELSE 'taken back'
    END
$$;

-- Ends the transactions that hold a silo's rows while they wait for their client, which is frozen or cut off. A silo
-- locks rows of journal and state only after one of these tables, so other users of those two are left alone.
CREATE FUNCTION @schema.break_locks() RETURNS bigint LANGUAGE sql AS $$
    WITH stuck AS MATERIALIZED (
        SELECT DISTINCT activity.pid
        FROM pg_stat_activity activity
        JOIN pg_locks held ON held.pid = activity.pid
        JOIN pg_class locked ON locked.oid = held.relation
        WHERE activity.datname = current_database()
            AND activity.wait_event_type = 'Client'
            AND activity.xact_start < clock_timestamp() - interval '500 ms'
            AND held.granted
            AND held.mode IN ('RowExclusiveLock', 'RowShareLock')
            AND locked.relnamespace = to_regnamespace('@schema')
            AND locked.relname IN ('dataset', 'session', 'progress', 'partition')
    )
    SELECT count(*) FROM stuck WHERE pg_terminate_backend(pid)
$$;
