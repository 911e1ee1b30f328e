-- What the test adds to the example's schema.

-- Every event that an application has committed.
CREATE TABLE produced (key text, number bigint, payload text);

-- Adds one event to each of the keys that producer.sql uses.
CREATE PROCEDURE produce_for_every_key(payload text) AS $$
    INSERT INTO produced
    SELECT key::text, add_event(key::text, payload), payload FROM generate_series(1, 60) AS key
$$ LANGUAGE sql;

-- While this table has a row, the delivery of an event with the payload 'slow' does not end. That
-- lets the test strike a relay at a known point in the middle of a batch.
CREATE TABLE stall ();

CREATE FUNCTION wait_for_end_of_stall() RETURNS trigger AS $$
BEGIN
    WHILE EXISTS (SELECT FROM stall) LOOP
        PERFORM pg_sleep(0.05);
    END LOOP;
    RETURN NEW;
END $$ LANGUAGE plpgsql;

CREATE TRIGGER stall BEFORE INSERT ON deliveries
    FOR EACH ROW WHEN (NEW.payload = 'slow') EXECUTE FUNCTION wait_for_end_of_stall();

-- Each delivery, with how far its number is beyond that of the key's previous delivery. That is 1
-- for the next event, and 0 for a repeat.
CREATE VIEW steps AS
    SELECT key, number, number - lag(number, 1, 0::bigint) OVER (PARTITION BY key ORDER BY id) AS step
    FROM deliveries;

-- The test copies `produced` here, so that it has a fixed set of events to wait for.
CREATE TABLE awaited (LIKE produced);

CREATE VIEW undelivered AS
    SELECT * FROM awaited EXCEPT SELECT key, number, payload FROM deliveries;

CREATE VIEW never_produced AS
    SELECT key, number, payload FROM deliveries EXCEPT SELECT * FROM produced;
