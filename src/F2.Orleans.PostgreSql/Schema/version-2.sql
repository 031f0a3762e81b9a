-- A state that expires has 64 added to its kind. Its payload then starts with its deadline: 8 bytes of Unix
-- milliseconds, with the highest first. Rows of the grain type sys.f2 are F2's own, such as its reminders.
CREATE OR REPLACE VIEW @schema.grain_state AS
SELECT d.service_id, d.provider, s.grain_type, s.grain_key, s.state_name, s.version::text AS etag, s.written_at,
    parts.payload, @schema.json_or_null(parts.payload) AS json, parts.expires_at
FROM @schema.state s JOIN @schema.dataset d ON d.number = s.dataset,
    LATERAL (
        SELECT CASE WHEN s.kind < 64 THEN s.payload ELSE substring(s.payload FROM 9) END AS payload,
            CASE WHEN s.kind >= 64 THEN
                to_timestamp(('x' || encode(substring(s.payload FOR 8), 'hex'))::bit(64)::bigint / 1000.0)
            END AS expires_at
    ) parts
WHERE s.kind <> 2 AND s.grain_type <> 'sys.f2' AND (s.kind < 64 OR parts.expires_at > statement_timestamp());

UPDATE @schema.schema_version SET version = 2;
