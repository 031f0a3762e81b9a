-- Starts a step, or a repeat of the last. It refuses an earlier step that arrives late, a fenced session, and a
-- database that lacks a step or a commit that the session knows of.
CREATE FUNCTION @schema.take_step(p_session uuid, p_step bigint, p_position bigint)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    PERFORM @schema.begin_change();
    UPDATE @schema.progress SET step = p_step
    WHERE session = p_session AND step BETWEEN p_step - 1 AND p_step AND NOT fenced
        AND p_position <= (SELECT position FROM @schema.session WHERE id = p_session);
    RETURN FOUND;
END $$;

-- A plan that was made while the table was small must not scan it once it is large.
CREATE FUNCTION @schema.apply_rows(
    p_dataset integer, p_deleted bytea[], p_ids bytea[], p_long_keys bytea[], p_types text[], p_keys text[],
    p_names text[], p_versions bigint[], p_times timestamptz[], p_kinds smallint[], p_stamps bigint[],
    p_payloads bytea[]
) RETURNS void LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
BEGIN
    DELETE FROM @schema.state WHERE id = ANY (p_deleted);
    INSERT INTO @schema.state
        (dataset, id, long_key, grain_type, grain_key, state_name, version, written_at, kind, stamp, payload)
    SELECT p_dataset, unnest(p_ids), unnest(p_long_keys), unnest(p_types), unnest(p_keys), unnest(p_names),
        unnest(p_versions), unnest(p_times), unnest(p_kinds), unnest(p_stamps), unnest(p_payloads)
    ON CONFLICT (id) DO UPDATE SET
        version = excluded.version,
        written_at = excluded.written_at,
        kind = excluded.kind,
        stamp = excluded.stamp,
        payload = excluded.payload;
END $$;

CREATE FUNCTION @schema.fold(
    p_session uuid, p_step bigint, p_position bigint,
    p_dataset integer, p_deleted bytea[], p_ids bytea[], p_long_keys bytea[], p_types text[], p_keys text[],
    p_names text[], p_versions bigint[], p_times timestamptz[], p_kinds smallint[], p_stamps bigint[],
    p_payloads bytea[]
) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    IF NOT @schema.take_step(p_session, p_step, p_position) THEN
        RETURN @schema.refusal(p_session);
    END IF;

    PERFORM @schema.apply_rows(
        p_dataset, p_deleted, p_ids, p_long_keys, p_types, p_keys, p_names, p_versions, p_times, p_kinds, p_stamps,
        p_payloads
    );
    RETURN 'done';
END $$;

-- Drops the groups that earlier folds have covered. TRUNCATE would be cheaper, but a dump could miss what it drops.
CREATE FUNCTION @schema.trim_journal(p_session uuid, p_step bigint, p_position bigint, p_folded bigint)
RETURNS text LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
BEGIN
    IF NOT @schema.take_step(p_session, p_step, p_position) THEN
        RETURN @schema.refusal(p_session);
    END IF;

    UPDATE @schema.progress SET folded = p_folded WHERE session = p_session;
    DELETE FROM @schema.journal WHERE session = p_session AND position <= p_folded;
    RETURN 'done';
END $$;

-- Claims those of the partitions that are still as the session saw them. Later versions must exceed version_floor,
-- which is never behind the server's clock, so that no version repeats after a restore.
CREATE FUNCTION @schema.claim(
    p_session uuid, p_step bigint, p_position bigint,
    p_dataset integer, p_numbers integer[], p_seen_generations bigint[], p_generations bigint[],
    OUT verdict text, OUT claimed integer[], OUT version_floor bigint
) LANGUAGE plpgsql AS $$
BEGIN
    claimed := '{}';
    version_floor := (extract(epoch FROM clock_timestamp()) * 1000)::bigint << 20;
    IF NOT @schema.take_step(p_session, p_step, p_position) THEN
        verdict := @schema.refusal(p_session);
        RETURN;
    END IF;

    UPDATE @schema.partition p SET owner = p_session, generation = wanted.generation, since = p_position
    FROM unnest(p_numbers, p_seen_generations, p_generations) wanted (number, seen_generation, generation)
    WHERE p.dataset = p_dataset AND p.number = wanted.number
        AND p.owner IS NULL AND p.generation = wanted.seen_generation AND NOT p.awaited;

    SELECT coalesce(array_agg(number), '{}'), greatest(max(last_version), version_floor) INTO claimed, version_floor
    FROM @schema.partition WHERE dataset = p_dataset AND number = ANY (p_numbers) AND owner = p_session;
    verdict := 'done';
END $$;

-- Gives up partitions whose writes are all folded.
CREATE FUNCTION @schema.release(
    p_session uuid, p_step bigint, p_position bigint, p_dataset integer, p_numbers integer[], p_generations bigint[]
) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    IF NOT @schema.take_step(p_session, p_step, p_position) THEN
        RETURN @schema.refusal(p_session);
    END IF;

    UPDATE @schema.partition p
    SET owner = NULL, generation = released.generation, last_version = greatest(p.last_version, s.last_version)
    FROM unnest(p_numbers, p_generations) released (number, generation), @schema.session s
    WHERE p.dataset = p_dataset AND p.number = released.number AND p.owner = p_session AND s.id = p_session;
    RETURN 'done';
END $$;

-- Reads rows for their owner. It is STABLE, so the check and the rows are of one snapshot.
CREATE FUNCTION @schema.fetch_rows(p_session uuid, p_step bigint, p_position bigint, p_ids bytea[])
RETURNS TABLE (id bytea, version bigint, kind smallint, stamp bigint, payload bytea)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
DECLARE
    ignored text;
BEGIN
    ignored := @schema.require_whole();
    PERFORM FROM @schema.session s JOIN @schema.progress p ON p.session = s.id
    WHERE s.id = p_session AND s.position >= p_position AND p.step >= p_step;
    IF NOT FOUND THEN
        RAISE EXCEPTION 'This server lacks commits of session %, or that session has ended.', p_session;
    END IF;

    RETURN QUERY SELECT s.id, s.version, s.kind, s.stamp, s.payload FROM @schema.state s WHERE s.id = ANY (p_ids);
END $$;
