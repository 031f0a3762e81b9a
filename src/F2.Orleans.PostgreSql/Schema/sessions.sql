CREATE FUNCTION @schema.create_dataset(p_id uuid, p_service_id text, p_provider text, p_embedded_dataset uuid)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    created integer;
BEGIN
    PERFORM @schema.begin_change();
    INSERT INTO @schema.dataset (id, service_id, provider, embedded_dataset)
    VALUES (p_id, p_service_id, p_provider, p_embedded_dataset)
    ON CONFLICT DO NOTHING
    RETURNING number INTO created;

    IF FOUND THEN
        INSERT INTO @schema.partition (dataset, number, generation, awaited)
        SELECT created, number, 0, p_embedded_dataset IS NOT NULL FROM generate_series(0, 255) number;
    END IF;
END $$;

-- Returns false if the database does not have the dataset, or has it from before an upload that the silo knows.
CREATE FUNCTION @schema.open_session(
    p_session uuid, p_dataset_id uuid, p_dataset integer, p_is_uploaded boolean, p_silo text, p_store uuid,
    p_location text, p_lease_ms integer, p_moves_in boolean
) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    PERFORM @schema.begin_change();
    UPDATE @schema.dataset SET may_have_marks = may_have_marks OR p_moves_in
    WHERE id = p_dataset_id AND number = p_dataset AND (embedded_dataset IS NOT NULL OR NOT p_is_uploaded);
    IF NOT FOUND THEN
        RETURN false;
    END IF;

    DELETE FROM @schema.session WHERE dataset = p_dataset AND ended_at < now() - interval '1 day';
    INSERT INTO @schema.session (id, dataset, silo, store, location, lease_ms, moves_in, dismissed)
    VALUES (
        p_session, p_dataset, p_silo, p_store, p_location, p_lease_ms, p_moves_in,
        EXISTS (
            SELECT FROM @schema.session WHERE dataset = p_dataset AND silo = p_silo AND store = p_store AND dismissed
        )
    )
    ON CONFLICT DO NOTHING;
    IF FOUND THEN
        INSERT INTO @schema.progress (session) VALUES (p_session);
    END IF;

    RETURN true;
END $$;

-- Admits a session if it is the first, or if an admitted one is of its own Orleans cluster.
CREATE FUNCTION @schema.admit(p_session uuid, p_dataset integer, p_fellows uuid[])
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    incumbents uuid[];
BEGIN
    PERFORM @schema.begin_change();

    -- An update, and not only a lock, so that two admissions also conflict under REPEATABLE READ.
    UPDATE @schema.dataset SET may_have_marks = may_have_marks WHERE number = p_dataset;
    SELECT array_agg(id) INTO incumbents
    FROM @schema.session WHERE dataset = p_dataset AND admitted AND NOT dismissed AND ended_at IS NULL;
    IF incumbents IS NOT NULL AND NOT incumbents && (p_fellows || p_session) THEN
        RETURN false;
    END IF;

    UPDATE @schema.session SET admitted = true WHERE id = p_session AND NOT fenced;
    RETURN FOUND;
END $$;

-- Marks every session of a silo that Orleans has declared dead. Those that it opens later inherit the mark.
-- The address is not enough, since a silo of another cluster may have the same.
CREATE FUNCTION @schema.dismiss(p_dataset integer, p_silo text, p_store uuid) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM @schema.begin_change();

    -- Opening a session updates this row too, so none is missed.
    UPDATE @schema.dataset SET may_have_marks = may_have_marks WHERE number = p_dataset;
    UPDATE @schema.session SET dismissed = true WHERE dataset = p_dataset AND silo = p_silo AND store = p_store;
END $$;

-- Commits a group, or a heartbeat if there are no entries. A repeat updates the row again: the first try may be
-- visible and not yet on the standby, and the repeat's commit waits for both.
CREATE FUNCTION @schema.commit_group(p_session uuid, p_position bigint, p_last_version bigint, p_entries bytea[])
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    ignored text;
BEGIN
    ignored := @schema.begin_change();
    UPDATE @schema.session SET position = p_position, last_version = p_last_version
    WHERE id = p_session AND position BETWEEN p_position - 1 AND p_position AND NOT fenced;
    IF NOT FOUND THEN
        RETURN @schema.refusal(p_session);
    END IF;

    IF p_entries IS NOT NULL THEN
        INSERT INTO @schema.journal VALUES (p_session, p_position, p_entries) ON CONFLICT DO NOTHING;
    END IF;

    RETURN 'done';
END $$;
