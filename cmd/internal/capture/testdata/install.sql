-- Change capture for Shingle. Running this again replaces the triggers, and keeps the changes that are waiting.
BEGIN;
SET LOCAL lock_timeout = '5s';
SET LOCAL client_min_messages = warning;

CREATE SCHEMA IF NOT EXISTS shingle_default_app;
CREATE TABLE IF NOT EXISTS shingle_default_app.installation (
    format  integer PRIMARY KEY,
    digest  text NOT NULL,
    ignored text[] NOT NULL,
    silent  boolean NOT NULL
);
CREATE TABLE IF NOT EXISTS shingle_default_app.changes (
    seq  bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at   timestamptz NOT NULL DEFAULT now(),
    type text NOT NULL,
    id   text -- NULL stands for every entity of the type.
);
ALTER TABLE shingle_default_app.installation ADD COLUMN IF NOT EXISTS definitions jsonb;

DO $body$
DECLARE
    publication text;
BEGIN
    FOR publication IN SELECT pubname FROM pg_publication_tables WHERE schemaname = 'shingle_default_app' AND pubname <> ALL (ARRAY[]::text[]) LOOP
        RAISE EXCEPTION 'the publication % takes in the tables of shingle_default_app, and logical replication would stop at a subscriber that lacks them. '
            'Nothing has changed. Publish a list of tables, or create these two on each subscriber and give --allow-publication %', publication, publication;
    END LOOP;
END
$body$;

DO $$
DECLARE
    earlier regprocedure;
BEGIN
    IF EXISTS (SELECT FROM shingle_default_app.installation WHERE format <> 1) THEN
        RAISE EXCEPTION 'another version of Shingle installed shingle_default_app, in a format that this one does not know';
    END IF;
    FOR earlier IN SELECT oid FROM pg_proc WHERE pronamespace = 'shingle_default_app'::regnamespace AND proname ~ '^capture_[0-9]+$' LOOP
        EXECUTE format('DROP FUNCTION %s CASCADE', earlier);
    END LOOP;
END
$$;

CREATE FUNCTION shingle_default_app.capture_1() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $body$
DECLARE
    whole text[] := ARRAY[]::text[];
    types text[];
    ids   text[];
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        whole := ARRAY['Team']::text[];
    ELSE
        BEGIN
            IF TG_OP <> 'UPDATE' OR record_image_ne(ROW(OLD."id"), ROW(NEW."id")) THEN
                types := types || ARRAY['Team', 'Team'];
                ids := ids || ARRAY[OLD."id"::text, NEW."id"::text];
            END IF;
        EXCEPTION WHEN OTHERS THEN
            -- A migration has changed a column. That must fail no write, and hide no change.
            whole := ARRAY['Team']::text[];
        END;
    END IF;
    IF ids IS NOT NULL OR whole <> '{}' THEN
        INSERT INTO shingle_default_app.changes (type, id)
        SELECT * FROM unnest(types, ids) AS changed (type, id) WHERE id IS NOT NULL
        UNION SELECT unnest(whole), NULL;
        NOTIFY shingle_default_app;
    END IF;
    RETURN NULL;
END
$body$;
REVOKE ALL ON FUNCTION shingle_default_app.capture_1() FROM PUBLIC;
CREATE TRIGGER shingle_default_app_1 AFTER INSERT OR UPDATE OR DELETE ON public.teams
    FOR EACH ROW EXECUTE FUNCTION shingle_default_app.capture_1();
ALTER TABLE public.teams ENABLE ALWAYS TRIGGER shingle_default_app_1;
CREATE TRIGGER shingle_default_app_1_truncate AFTER TRUNCATE ON public.teams
    FOR EACH STATEMENT EXECUTE FUNCTION shingle_default_app.capture_1();
ALTER TABLE public.teams ENABLE ALWAYS TRIGGER shingle_default_app_1_truncate;

DELETE FROM shingle_default_app.installation;
INSERT INTO shingle_default_app.installation VALUES (1, '7eaf6b38d62b2b16d5d3250ca99d2993e557b500486508861a6511e5fb3267ee', ARRAY[]::text[], false, (
SELECT coalesce(jsonb_object_agg(name, left(encode(sha256(convert_to(state, 'UTF8')), 'hex'), 16)), '{}') FROM (
    SELECT name, concat_ws(' ', c.oid, c.relrowsecurity,
        ARRAY(SELECT concat_ws(' ', attnum, a.xmin,
                  ARRAY(SELECT oid FROM pg_attrdef WHERE adrelid = c.oid AND adnum = attnum AND attgenerated <> ''),
                  ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid IN (t.oid, t.typelem, t.typbasetype) ORDER BY oid))
              FROM pg_attribute a JOIN pg_type t ON t.oid = atttypid
              WHERE attrelid = c.oid AND attnum > 0 AND (columns = 'null' OR jsonb_exists(columns, attname)) ORDER BY attnum),
        ARRAY(SELECT concat_ws(' ', inhrelid, xmin) FROM pg_inherits WHERE inhparent = c.oid ORDER BY inhrelid),
        ARRAY(SELECT xmin FROM pg_trigger WHERE tgrelid = c.oid AND starts_with(tgname, 'shingle_default_app_') ORDER BY oid),
        ARRAY(SELECT xmin FROM pg_rewrite WHERE ev_class = c.oid ORDER BY oid),
        ARRAY(SELECT xmin FROM pg_policy WHERE polrelid = c.oid AND false ORDER BY oid))
    FROM jsonb_each('{"public.teams":["id"]}') AS watched (name, columns) LEFT JOIN pg_class c ON c.oid = to_regclass(name)
  UNION ALL
    SELECT name, concat((SELECT xmin FROM pg_proc WHERE oid = to_regprocedure(name))) FROM unnest(ARRAY[]::text[]) AS name
) AS objects (name, state)));
-- What has changed until now is not known.
INSERT INTO shingle_default_app.changes (type) SELECT unnest(ARRAY['Team']::text[]);
COMMIT;
