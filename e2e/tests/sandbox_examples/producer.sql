-- One transaction of an application that adds events, as a script for pgbench.
--
-- It is slow to end, so that ids commit out of order, and one in ten is rolled back. The table
-- `produced` is the test's own record of the events that were committed.
\set key random(1, 60)
\set milliseconds random(0, 300)
\set fate random(1, 10)
BEGIN;
INSERT INTO produced
    SELECT key, add_event(key, payload), payload
    FROM (VALUES (:key::text, gen_random_uuid()::text)) AS event (key, payload);
\sleep :milliseconds ms
\if :fate = 1
ROLLBACK;
\else
COMMIT;
\endif
