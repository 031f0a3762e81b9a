-- Each part of a takeover can be repeated, by anyone.

-- Fences a session that is still at a position, or at any if that is null. Returns the number of its last step and the
-- partitions that it owns with their "since", or nulls if it has moved on or ended.
CREATE FUNCTION @schema.fence(
    p_session uuid, p_position bigint, OUT last_step bigint, OUT numbers integer[], OUT sinces bigint[]
) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM @schema.begin_change();
    UPDATE @schema.session SET fenced = true
    WHERE id = p_session AND position = coalesce(p_position, position) AND ended_at IS NULL;
    IF NOT FOUND THEN
        RETURN;
    END IF;

    UPDATE @schema.progress SET fenced = true WHERE session = p_session RETURNING step INTO last_step;
    SELECT coalesce(array_agg(number ORDER BY number), '{}'), coalesce(array_agg(since ORDER BY number), '{}')
    INTO numbers, sinces
    FROM @schema.partition WHERE owner = p_session;
END $$;

-- A server that is behind would pass some of the groups off as all of them, so it must show the fence.
CREATE FUNCTION @schema.unfolded_groups(p_session uuid) RETURNS SETOF @schema.journal LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM @schema.require_whole();
    IF @schema.refusal(p_session) <> 'fenced' THEN
        RAISE EXCEPTION 'This server lacks the fence of session %.', p_session;
    END IF;

    RETURN QUERY SELECT * FROM @schema.journal WHERE session = p_session ORDER BY position;
END $$;

-- A taker numbers its folds on from the step that its fence returned, so that it notices if a failover takes one back.
-- Two takers write the same rows. A fold that comes after the session's end is refused, since there may be newer rows.
CREATE FUNCTION @schema.fold_for(
    p_session uuid, p_step bigint,
    p_dataset integer, p_deleted bytea[], p_ids bytea[], p_long_keys bytea[], p_types text[], p_keys text[],
    p_names text[], p_versions bigint[], p_times timestamptz[], p_kinds smallint[], p_stamps bigint[],
    p_payloads bytea[]
) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    PERFORM @schema.begin_change();
    UPDATE @schema.progress SET step = greatest(step, p_step)
    WHERE session = p_session AND fenced AND step >= p_step - 1;
    IF NOT FOUND THEN
        RETURN false;
    END IF;

    PERFORM @schema.apply_rows(
        p_dataset, p_deleted, p_ids, p_long_keys, p_types, p_keys, p_names, p_versions, p_times, p_kinds, p_stamps,
        p_payloads
    );
    RETURN true;
END $$;

-- Frees the partitions of a fenced session whose groups are all folded. Returns false if somebody else has.
CREATE FUNCTION @schema.end_session(p_session uuid, p_step bigint, p_generation bigint)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    highest bigint;
BEGIN
    PERFORM @schema.begin_change();

    -- The rows are locked in the order in which a fence locks them.
    SELECT last_version INTO highest FROM @schema.session WHERE id = p_session FOR UPDATE;
    DELETE FROM @schema.progress WHERE session = p_session AND fenced AND step >= p_step;
    IF NOT FOUND THEN
        RETURN false;
    END IF;

    UPDATE @schema.partition SET owner = NULL, generation = p_generation, last_version = greatest(last_version, highest)
    WHERE owner = p_session;
    DELETE FROM @schema.journal WHERE session = p_session;
    UPDATE @schema.session SET ended_at = now() WHERE id = p_session;
    RETURN true;
END $$;
