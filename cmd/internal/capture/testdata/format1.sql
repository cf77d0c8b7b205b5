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
        whole := ARRAY['Doc']::text[];
    ELSE
        BEGIN
            IF TG_OP <> 'UPDATE' OR record_image_ne(ROW(OLD."id", OLD."a", OLD."b", OLD."level"), ROW(NEW."id", NEW."a", NEW."b", NEW."level")) THEN
                types := types || ARRAY['Doc', 'Doc'];
                ids := ids || ARRAY[OLD."id"::text, NEW."id"::text];
            END IF;
        EXCEPTION WHEN OTHERS THEN
            -- A migration has changed a column. That must fail no write, and hide no change.
            whole := ARRAY['Doc']::text[];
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
CREATE TRIGGER shingle_default_app_1 AFTER INSERT OR UPDATE OR DELETE ON public.docs
    FOR EACH ROW EXECUTE FUNCTION shingle_default_app.capture_1();
ALTER TABLE public.docs ENABLE ALWAYS TRIGGER shingle_default_app_1;
CREATE TRIGGER shingle_default_app_1_truncate AFTER TRUNCATE ON public.docs
    FOR EACH STATEMENT EXECUTE FUNCTION shingle_default_app.capture_1();
ALTER TABLE public.docs ENABLE ALWAYS TRIGGER shingle_default_app_1_truncate;

CREATE FUNCTION shingle_default_app.capture_2() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $body$
DECLARE
    whole text[] := ARRAY['User']::text[];
    types text[];
    ids   text[];
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        whole := ARRAY['Doc', 'User']::text[];
    ELSE
        BEGIN
            IF TG_OP <> 'UPDATE' OR record_image_ne(ROW(OLD."doc", OLD."who"), ROW(NEW."doc", NEW."who")) THEN
                types := types || ARRAY['Doc', 'Doc'];
                ids := ids || ARRAY[OLD."doc"::text, NEW."doc"::text];
            END IF;
        EXCEPTION WHEN OTHERS THEN
            -- A migration has changed a column. That must fail no write, and hide no change.
            whole := ARRAY['Doc', 'User']::text[];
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
REVOKE ALL ON FUNCTION shingle_default_app.capture_2() FROM PUBLIC;
CREATE TRIGGER shingle_default_app_2 AFTER INSERT OR UPDATE OR DELETE ON public.grants
    FOR EACH ROW EXECUTE FUNCTION shingle_default_app.capture_2();
ALTER TABLE public.grants ENABLE ALWAYS TRIGGER shingle_default_app_2;
CREATE TRIGGER shingle_default_app_2_truncate AFTER TRUNCATE ON public.grants
    FOR EACH STATEMENT EXECUTE FUNCTION shingle_default_app.capture_2();
ALTER TABLE public.grants ENABLE ALWAYS TRIGGER shingle_default_app_2_truncate;
CREATE TRIGGER shingle_default_app_2_truncate AFTER TRUNCATE ON public.grants1
    FOR EACH STATEMENT EXECUTE FUNCTION shingle_default_app.capture_2();
ALTER TABLE public.grants1 ENABLE ALWAYS TRIGGER shingle_default_app_2_truncate;

DELETE FROM shingle_default_app.installation;
INSERT INTO shingle_default_app.installation VALUES (1, '28f69f984d934e2467393dbc596b4f63d0267fa01eb51e64d2bd35acf10b9528', ARRAY[]::text[], false);
-- What has changed until now is not known.
INSERT INTO shingle_default_app.changes (type) SELECT unnest(ARRAY['Doc', 'User']::text[]);
COMMIT;
