-- One embedded store on its way in. While an upload is open, its partitions are awaited and in no other upload.
CREATE TABLE @schema.upload (
    dataset integer,
    store uuid,
    location text NOT NULL DEFAULT '',
    -- Rises whenever the store runs embedded, so that an older copy of its directory is known. The first number is
    -- above all of the store's versions.
    fingerprint bigint[] NOT NULL DEFAULT '{0}',
    -- The store's map of its cluster, as JSON, and the stores that may have partitions according to that.
    map text,
    members uuid[] NOT NULL DEFAULT '{}',
    -- The partitions that it brings, and the epoch at which it owns each.
    partitions integer[] NOT NULL DEFAULT '{}',
    epochs bigint[] NOT NULL DEFAULT '{}',
    -- New at each start of the silo. Only statements of this attempt are taken, and only in the order of their steps.
    attempt uuid,
    step bigint NOT NULL DEFAULT 0,
    -- Unless this is 0, the partitions' rows are exactly the store's first so many states, which have this checksum.
    states bigint NOT NULL DEFAULT 0,
    checksum bigint NOT NULL DEFAULT 0,
    -- The directory is marked, and the partitions are no longer awaited.
    finished boolean NOT NULL DEFAULT false,
    given_up boolean NOT NULL DEFAULT false,
    PRIMARY KEY (dataset, store)
);

-- The stores of an embedded cluster that have neither moved in nor been given up.
CREATE VIEW @schema.awaited_store AS
SELECT DISTINCT d.service_id, d.provider, member AS store,
    known.map::json -> 'Stores' -> member::text ->> 'Location' AS location
FROM @schema.dataset d JOIN @schema.upload known ON known.dataset = d.number, unnest(known.members) member
WHERE EXISTS (SELECT FROM @schema.partition WHERE dataset = d.number AND awaited)
    AND NOT EXISTS (SELECT FROM @schema.upload WHERE dataset = d.number AND store = member AND (finished OR given_up));

-- Deletes up to a number of rows of some partitions, or all if that is null. Returns how many it deleted.
CREATE FUNCTION @schema.delete_partition_rows(p_dataset integer, p_partitions integer[], p_limit integer)
RETURNS bigint LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
    number integer;
    deleted bigint;
    total bigint := 0;
BEGIN
    FOREACH number IN ARRAY p_partitions LOOP
        DELETE FROM @schema.state WHERE id = ANY (ARRAY(
            SELECT id FROM @schema.state
            WHERE id > int4send(p_dataset) || int2send(number::smallint)
                AND id < int4send(p_dataset) || int2send((number + 1)::smallint)
            LIMIT p_limit - total
        ));
        GET DIAGNOSTICS deleted = ROW_COUNT;
        total := total + deleted;
    END LOOP;

    RETURN total;
END $$;

-- Why an embedded dataset may not move into a dataset, or null if it may. A store that had no cluster record at its
-- first try went by its own id, which is why that is accepted too.
CREATE FUNCTION @schema.dataset_obstacle(p_dataset integer, p_embedded_dataset uuid, p_members uuid[])
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN embedded_dataset = ANY (p_members || p_embedded_dataset) THEN NULL
        WHEN embedded_dataset IS NOT NULL THEN 'other dataset'
        WHEN EXISTS (SELECT FROM @schema.state WHERE id > int4send(p_dataset) AND id < int4send(p_dataset + 1))
            THEN 'has state'
        WHEN EXISTS (SELECT FROM @schema.session WHERE dataset = p_dataset AND ended_at IS NULL) THEN 'in use'
    END
    FROM @schema.dataset WHERE number = p_dataset
$$;

-- Why a store may not upload these partitions into a dataset that is its own, or null if it may.
CREATE FUNCTION @schema.store_obstacle(
    p_dataset integer, p_store uuid, p_fingerprint bigint[], p_partitions integer[], p_epochs bigint[]
) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN EXISTS (SELECT FROM @schema.upload WHERE dataset = p_dataset AND store = p_store AND finished)
            THEN 'moved in'
        WHEN EXISTS (
            SELECT FROM @schema.partition WHERE dataset = p_dataset AND number = ANY (p_partitions) AND NOT awaited
        ) THEN 'not awaited'
        WHEN EXISTS (
            SELECT FROM @schema.upload WHERE dataset = p_dataset AND store = p_store AND fingerprint > p_fingerprint
        ) THEN 'older copy'
        WHEN EXISTS (
            SELECT FROM @schema.upload other, unnest(other.partitions, other.epochs) theirs (number, epoch)
            JOIN unnest(p_partitions, p_epochs) ours (number, epoch) USING (number)
            WHERE other.dataset = p_dataset AND other.store <> p_store AND theirs.epoch >= ours.epoch
        ) THEN 'older copy'
    END
$$;

-- Opens an attempt in place of the one that the silo has seen, with that one's progress or with none. Returns 'done',
-- or the reason why it has changed nothing.
CREATE FUNCTION @schema.begin_upload(
    p_dataset integer, p_dataset_id uuid, p_store uuid, p_attempt uuid, p_seen_attempt uuid, p_seen_step bigint,
    p_resumes boolean, p_embedded_dataset uuid, p_location text, p_fingerprint bigint[], p_map text, p_members uuid[],
    p_partitions integer[], p_epochs bigint[], p_has_marks boolean
) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    is_adopted boolean;
    obstacle text;
    earlier @schema.upload;
BEGIN
    PERFORM @schema.begin_change();

    -- This row orders the call among other uploads, and among sessions that open.
    UPDATE @schema.dataset SET may_have_marks = may_have_marks WHERE number = p_dataset AND id = p_dataset_id
    RETURNING embedded_dataset IS NULL INTO is_adopted;
    IF NOT FOUND THEN
        RETURN 'overtaken';
    END IF;

    SELECT * INTO earlier FROM @schema.upload WHERE dataset = p_dataset AND store = p_store FOR UPDATE;
    IF earlier.attempt = p_attempt THEN
        RETURN 'done';
    END IF;

    obstacle := @schema.dataset_obstacle(p_dataset, p_embedded_dataset, p_members);
    IF obstacle IS NULL AND NOT is_adopted THEN
        obstacle := @schema.store_obstacle(p_dataset, p_store, p_fingerprint, p_partitions, p_epochs);
    END IF;

    IF obstacle IS NOT NULL THEN
        RETURN obstacle;
    END IF;

    IF earlier.attempt IS DISTINCT FROM p_seen_attempt OR coalesce(earlier.step, 0) <> p_seen_step THEN
        RETURN 'overtaken';
    END IF;

    UPDATE @schema.dataset SET embedded_dataset = p_embedded_dataset, may_have_marks = may_have_marks OR p_has_marks
    WHERE number = p_dataset;
    UPDATE @schema.partition SET awaited = true WHERE dataset = p_dataset AND is_adopted;

    -- A store that went back to the embedded mode has handed some of its partitions to this one. It must start over.
    -- Its other partitions stay its own, since their rows may be all that is left if it is lost.
    UPDATE @schema.upload
    SET attempt = gen_random_uuid(), states = 0, (partitions, epochs) = (
        SELECT coalesce(array_agg(number ORDER BY number), '{}'), coalesce(array_agg(epoch ORDER BY number), '{}')
        FROM unnest(partitions, epochs) theirs (number, epoch) WHERE number <> ALL (p_partitions)
    )
    WHERE dataset = p_dataset AND store <> p_store AND partitions && p_partitions;

    INSERT INTO @schema.upload (dataset, store) VALUES (p_dataset, p_store) ON CONFLICT DO NOTHING;
    UPDATE @schema.upload
    SET location = p_location, fingerprint = p_fingerprint, map = p_map, members = p_members, partitions = p_partitions,
        epochs = p_epochs, attempt = p_attempt, step = 0, given_up = false,
        states = CASE WHEN p_resumes THEN states ELSE 0 END
    WHERE dataset = p_dataset AND store = p_store;
    RETURN 'done';
END $$;

-- Starts a step of an open upload, or a repeat of the last, and returns the upload's partitions. It returns null for an
-- earlier step that arrives late, for another attempt, and in a database that lacks a step.
CREATE FUNCTION @schema.take_upload_step(p_attempt uuid, p_step bigint) RETURNS integer[] LANGUAGE plpgsql AS $$
DECLARE
    taken @schema.upload;
BEGIN
    PERFORM @schema.begin_change();
    UPDATE @schema.upload SET step = p_step
    WHERE attempt = p_attempt AND step BETWEEN p_step - 1 AND p_step AND NOT finished
    RETURNING * INTO taken;

    -- The lock on this table is also how break_locks knows the transaction of a silo that has frozen.
    PERFORM FROM @schema.partition WHERE dataset = taken.dataset AND number = ANY (taken.partitions) AND NOT awaited
    FOR KEY SHARE;
    IF FOUND THEN
        RETURN NULL;
    END IF;

    RETURN taken.partitions;
END $$;

-- Deletes some of the rows that earlier tries have left. Returns how many, or null if the step is refused.
CREATE FUNCTION @schema.discard_upload(p_attempt uuid, p_step bigint, p_dataset integer, p_limit integer)
RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    numbers integer[] := @schema.take_upload_step(p_attempt, p_step);
BEGIN
    IF numbers IS NULL THEN
        RETURN NULL;
    END IF;

    RETURN @schema.delete_partition_rows(p_dataset, numbers, p_limit);
END $$;

CREATE FUNCTION @schema.upload_rows(
    p_attempt uuid, p_step bigint, p_states bigint, p_checksum bigint,
    p_dataset integer, p_deleted bytea[], p_ids bytea[], p_long_keys bytea[], p_types text[], p_keys text[],
    p_names text[], p_versions bigint[], p_times timestamptz[], p_kinds smallint[], p_stamps bigint[],
    p_payloads bytea[]
) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    IF @schema.take_upload_step(p_attempt, p_step) IS NULL THEN
        RETURN false;
    END IF;

    UPDATE @schema.upload SET states = p_states, checksum = p_checksum WHERE attempt = p_attempt;
    PERFORM @schema.apply_rows(
        p_dataset, p_deleted, p_ids, p_long_keys, p_types, p_keys, p_names, p_versions, p_times, p_kinds, p_stamps,
        p_payloads
    );
    RETURN true;
END $$;

-- Lets silos claim partitions that were awaited. The new generation voids any cache from before an adoption.
CREATE FUNCTION @schema.stop_awaiting(p_dataset integer, p_partitions integer[]) RETURNS void LANGUAGE sql AS $$
    UPDATE @schema.partition
    SET awaited = false,
        generation = 1 + (random() * 2 ^ 62)::bigint,
        last_version = greatest(
            last_version, (SELECT max(fingerprint[1]) FROM @schema.upload WHERE dataset = p_dataset)
        )
    WHERE dataset = p_dataset AND number = ANY (p_partitions) AND awaited
$$;

-- Maps can be out of date, so which partitions a lost store had is known only when no other store is left to come.
CREATE FUNCTION @schema.free_lost_partitions(p_dataset integer) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    lost integer[];
    emptied integer[];
BEGIN
    IF NOT EXISTS (SELECT FROM @schema.upload WHERE dataset = p_dataset AND given_up) OR EXISTS (
        SELECT FROM @schema.awaited_store JOIN @schema.dataset USING (service_id, provider) WHERE number = p_dataset
    ) THEN
        RETURN;
    END IF;

    lost := ARRAY(SELECT number FROM @schema.partition WHERE dataset = p_dataset AND awaited);
    emptied := ARRAY(
        SELECT unnest(lost) EXCEPT SELECT unnest(partitions) FROM @schema.upload WHERE dataset = p_dataset
    );
    PERFORM @schema.delete_partition_rows(p_dataset, emptied, NULL);
    PERFORM @schema.stop_awaiting(p_dataset, lost);
END $$;

-- Is called only once the rows are whole and the directory is marked. Returns false if the step is refused.
CREATE FUNCTION @schema.finish_upload(p_attempt uuid, p_step bigint, p_dataset integer)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    numbers integer[];
BEGIN
    PERFORM @schema.begin_change();
    UPDATE @schema.dataset SET may_have_marks = may_have_marks WHERE number = p_dataset;
    numbers := @schema.take_upload_step(p_attempt, p_step);
    IF numbers IS NULL THEN
        RETURN EXISTS (SELECT FROM @schema.upload WHERE attempt = p_attempt AND finished);
    END IF;

    UPDATE @schema.upload SET finished = true WHERE attempt = p_attempt;
    PERFORM @schema.stop_awaiting(p_dataset, numbers);
    PERFORM @schema.free_lost_partitions(p_dataset);
    RETURN true;
END $$;

-- For an operator: stops waiting for an embedded store that is lost for good. Its partitions are served, without their
-- state, once all other stores have moved in. If it had uploaded rows, p_keep_rows must say whether those stay.
CREATE FUNCTION @schema.give_up_store(p_store uuid, p_keep_rows boolean DEFAULT NULL)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    datasets integer[];
    lost @schema.upload;
    uploaded bigint;
    remaining bigint;
BEGIN
    PERFORM @schema.begin_change();
    datasets := ARRAY(SELECT DISTINCT dataset FROM @schema.upload WHERE p_store = ANY (members));
    IF cardinality(datasets) <> 1 THEN
        RAISE EXCEPTION 'Store % is a member of % uploaded clusters, and not of one.', p_store, cardinality(datasets)
        USING HINT = 'The view @schema.awaited_store lists the stores that can be given up.';
    END IF;

    UPDATE @schema.dataset SET may_have_marks = may_have_marks WHERE number = datasets[1];
    INSERT INTO @schema.upload (dataset, store) VALUES (datasets[1], p_store) ON CONFLICT DO NOTHING;
    UPDATE @schema.upload SET given_up = true, attempt = gen_random_uuid()
    WHERE dataset = datasets[1] AND store = p_store
    RETURNING * INTO lost;

    IF NOT lost.finished AND NOT coalesce(p_keep_rows, false) THEN
        -- A partition that is served by now is not the upload's any more.
        lost.partitions := ARRAY(
            SELECT number FROM @schema.partition
            WHERE dataset = lost.dataset AND number = ANY (lost.partitions) AND awaited
        );
        uploaded := @schema.delete_partition_rows(lost.dataset, lost.partitions, NULL);

        -- The error takes the deletion back.
        IF uploaded > 0 AND p_keep_rows IS NULL THEN
            RAISE EXCEPTION 'Store % has uploaded % states, which may be all that is left of it.', p_store, uploaded
            USING HINT = 'Add the argument true to keep them, or false to delete them. '
                'They are out of date if the store has run embedded since.';
        END IF;

        UPDATE @schema.upload SET states = 0, partitions = '{}', epochs = '{}'
        WHERE dataset = lost.dataset AND store = p_store;
    END IF;

    PERFORM @schema.free_lost_partitions(lost.dataset);
    SELECT count(*) INTO remaining FROM @schema.partition WHERE dataset = lost.dataset AND awaited;
    IF remaining > 0 THEN
        RETURN format('%s partitions are awaited until the stores in @schema.awaited_store have moved in.', remaining);
    END IF;

    RETURN 'No partition is awaited any more.';
END $$;
