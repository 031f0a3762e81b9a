-- Null for a payload that jsonb refuses, such as a binary one, so that it does not fail a query over the others.
CREATE FUNCTION @schema.json_or_null(payload bytea) RETURNS jsonb LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    RETURN convert_from(payload, 'UTF8')::jsonb;
EXCEPTION WHEN data_exception OR program_limit_exceeded OR feature_not_supported THEN
    RETURN NULL;
END $$;

-- The states of all datasets, a few seconds behind. It is for reading: no silo would notice an update.
CREATE VIEW @schema.grain_state AS
SELECT d.service_id, d.provider, s.grain_type, s.grain_key, s.state_name, s.version::text AS etag, s.written_at,
    s.payload, @schema.json_or_null(s.payload) AS json
FROM @schema.state s JOIN @schema.dataset d ON d.number = s.dataset
WHERE s.kind <> 2;

-- Returns once the rows of all datasets hold every write that had completed when it was called.
CREATE FUNCTION @schema.wait_for_rows(p_timeout interval DEFAULT '30 seconds') RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    deadline timestamptz := clock_timestamp() + p_timeout;
    sessions uuid[];
    positions bigint[];
BEGIN
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        RAISE EXCEPTION 'This transaction would never see the rows change.'
        USING HINT = 'Wait in a transaction that starts with BEGIN ISOLATION LEVEL READ COMMITTED.';
    END IF;

    PERFORM @schema.require_whole();
    IF EXISTS (SELECT FROM @schema.partition WHERE awaited) THEN
        RAISE EXCEPTION 'Some partitions are still in embedded stores.'
        USING HINT = 'Start a silo in this mode on the directory of each store in the view awaited_store.';
    END IF;

    SELECT array_agg(id), array_agg(position) INTO sessions, positions FROM @schema.session WHERE ended_at IS NULL;
    WHILE @schema.is_folding(sessions, positions) LOOP
        IF clock_timestamp() > deadline THEN
            RAISE EXCEPTION 'The rows are not current after %.', p_timeout
            USING HINT = 'If the last silo crashed, its writes are in the journal until another silo starts.';
        END IF;

        PERFORM pg_sleep(0.05);
    END LOOP;
END $$;

-- Whether any of the sessions has a group at or before its position that may not be folded.
CREATE FUNCTION @schema.is_folding(p_sessions uuid[], p_positions bigint[]) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT EXISTS (
        SELECT FROM unnest(p_sessions, p_positions) awaited (session, position)
        JOIN @schema.progress p ON p.session = awaited.session
        JOIN @schema.journal j ON j.session = awaited.session
        WHERE j.position > p.folded AND j.position <= awaited.position
    )
$$;
