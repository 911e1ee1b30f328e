-- The outbox, and a destination for its events. Load this file once, before the relay starts.

-- Maps a key to a shard. This is the example's own rule, and not the ring's hash.
CREATE FUNCTION shard_of(key text, shard_count integer) RETURNS integer AS $$
    SELECT abs(hashtext(key) % shard_count)
$$ LANGUAGE sql IMMUTABLE;

--
-- The outbox
--

-- The events that are still to be delivered.
CREATE TABLE outbox (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key text NOT NULL,
    -- The events of each key are numbered from 1, with no gaps.
    number bigint NOT NULL,
    payload text NOT NULL
);

CREATE TABLE outbox_keys (
    key text PRIMARY KEY,
    last_number bigint NOT NULL
);

-- Adds an event, and returns its number. Call it in the transaction that makes the change which the
-- event describes.
CREATE FUNCTION add_event(event_key text, event_payload text) RETURNS bigint AS $$
DECLARE
    event_number bigint;
BEGIN
    -- This locks the key's row until the transaction ends, and the event gets its id afterwards.
    -- So the events of one key commit in the order of their ids. Those of different keys do not.
    INSERT INTO outbox_keys VALUES (event_key, 1)
        ON CONFLICT (key) DO UPDATE SET last_number = outbox_keys.last_number + 1
        RETURNING last_number INTO event_number;
    INSERT INTO outbox (key, number, payload) VALUES (event_key, event_number, event_payload);
    RETURN event_number;
END $$ LANGUAGE plpgsql;

--
-- The destination
--
-- It stands for whatever you send events to. It never reads the outbox, so it could be in another
-- database. Its functions need PostgreSQL's default isolation level, READ COMMITTED, in which a
-- statement sees what was committed while the one before it waited for a lock.
--

-- Every event that was delivered, in the order of arrival.
CREATE TABLE deliveries (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key text NOT NULL,
    number bigint NOT NULL,
    payload text NOT NULL
);

-- The latest owner of each shard. A shard's number means other keys when the count of shards
-- changes, so a fence has both. A key is behind one fence for each count that has been used.
CREATE TABLE fences (
    shard integer,
    shard_count integer,
    epoch bigint NOT NULL,
    -- A relay that loses its connection starts again under the same epoch, and its last statement
    -- may still be on its way. Each start is a new attempt, so that this statement is refused too.
    attempt bigint NOT NULL,
    PRIMARY KEY (shard, shard_count)
);

CREATE SEQUENCE attempts;

-- Refuses from now on every delivery of the shard's keys under a lower epoch or by an earlier
-- attempt. Returns the number of the new attempt.
CREATE FUNCTION raise_fence(new_shard integer, new_count integer, new_epoch bigint)
RETURNS bigint AS $$
DECLARE
    new_attempt bigint;
BEGIN
    -- Deliveries share this lock, so taking it waits for those that have passed their check.
    -- Its number is arbitrary.
    PERFORM pg_advisory_xact_lock(7422);
    new_attempt := nextval('attempts');
    INSERT INTO fences VALUES (new_shard, new_count, new_epoch, new_attempt)
        ON CONFLICT (shard, shard_count) DO UPDATE SET epoch = new_epoch, attempt = new_attempt
        WHERE fences.epoch <= new_epoch;
    RETURN new_attempt;
END $$ LANGUAGE plpgsql;

-- Stores an event, or fails if its key has a later owner than the sender.
CREATE FUNCTION deliver(
    event_key text, event_number bigint, event_payload text,
    sender_epoch bigint, sender_attempt bigint
) RETURNS void AS $$
BEGIN
    PERFORM pg_advisory_xact_lock_shared(7422);
    IF EXISTS (
        SELECT FROM fences
        WHERE shard = shard_of(event_key, shard_count)
            AND (epoch, attempt) > (sender_epoch, sender_attempt)
    ) THEN
        RAISE 'the fence refuses epoch %, because key % has a later owner', sender_epoch, event_key;
    END IF;
    INSERT INTO deliveries (key, number, payload) VALUES (event_key, event_number, event_payload);
END $$ LANGUAGE plpgsql;
