-- Pods start together, and these statements are not safe to run side by side.
SELECT pg_advisory_xact_lock(7420);

CREATE TABLE IF NOT EXISTS counts (key text PRIMARY KEY, pos bigint NOT NULL, value bigint NOT NULL);
CREATE INDEX IF NOT EXISTS counts_by_pos ON counts (pos);
-- A position's fence is the highest epoch among the rows that cover it.
CREATE TABLE IF NOT EXISTS fences (first bigint, last bigint, epoch bigint, PRIMARY KEY (first, last, epoch));

-- Each is one statement to its caller, so a pod that stalls holds no lock.
CREATE OR REPLACE FUNCTION raise_fence(f bigint, l bigint, e bigint) RETURNS void AS $$
BEGIN
    -- Waits for the writes that have passed their check.
    PERFORM pg_advisory_xact_lock(7421);
    DELETE FROM fences WHERE first >= f AND last <= l AND epoch < e;
    INSERT INTO fences VALUES (f, l, e) ON CONFLICT DO NOTHING;
END $$ LANGUAGE plpgsql;

CREATE OR REPLACE FUNCTION put_count(k text, p bigint, v bigint, e bigint) RETURNS boolean AS $$
BEGIN
    PERFORM pg_advisory_xact_lock_shared(7421);
    IF EXISTS (SELECT FROM fences WHERE p BETWEEN first AND last AND epoch > e) THEN
        RETURN false;
    END IF;
    -- The owner's own write can arrive late, on a connection that it gave up on.
    INSERT INTO counts VALUES (k, p, v) ON CONFLICT (key) DO UPDATE SET value = greatest(counts.value, v);
    RETURN true;
END $$ LANGUAGE plpgsql;
