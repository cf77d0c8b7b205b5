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
INSERT INTO shingle_default_app.installation VALUES (1, '7eaf6b38d62b2b16d5d3250ca99d2993e557b500486508861a6511e5fb3267ee', ARRAY[]::text[], false);
-- What has changed until now is not known.
INSERT INTO shingle_default_app.changes (type) SELECT unnest(ARRAY['Team']::text[]);
COMMIT;
