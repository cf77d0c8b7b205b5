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
        whole := ARRAY['Doc']::text[];
    ELSE
        BEGIN
            IF TG_OP <> 'UPDATE' OR record_image_ne(ROW(OLD."id", OLD."owner", OLD."team"), ROW(NEW."id", NEW."owner", NEW."team")) THEN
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
    whole text[] := ARRAY[]::text[];
    types text[];
    ids   text[];
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        whole := ARRAY['User']::text[];
    ELSE
        BEGIN
            IF TG_OP <> 'UPDATE' OR record_image_ne(ROW(OLD."user_id", OLD."team_id"), ROW(NEW."user_id", NEW."team_id")) THEN
                types := types || ARRAY['User', 'User'];
                ids := ids || ARRAY[OLD."user_id"::text, NEW."user_id"::text];
            END IF;
        EXCEPTION WHEN OTHERS THEN
            -- A migration has changed a column. That must fail no write, and hide no change.
            whole := ARRAY['User']::text[];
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
CREATE TRIGGER shingle_default_app_2 AFTER INSERT OR UPDATE OR DELETE ON public.members
    FOR EACH ROW EXECUTE FUNCTION shingle_default_app.capture_2();
ALTER TABLE public.members ENABLE ALWAYS TRIGGER shingle_default_app_2;
CREATE TRIGGER shingle_default_app_2_truncate AFTER TRUNCATE ON public.members
    FOR EACH STATEMENT EXECUTE FUNCTION shingle_default_app.capture_2();
ALTER TABLE public.members ENABLE ALWAYS TRIGGER shingle_default_app_2_truncate;

CREATE FUNCTION shingle_default_app.capture_3() RETURNS trigger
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
            IF TG_OP <> 'UPDATE' OR record_image_ne(ROW(OLD."doc_id", OLD."user_id"), ROW(NEW."doc_id", NEW."user_id")) THEN
                types := types || ARRAY['Doc', 'Doc'];
                ids := ids || ARRAY[OLD."doc_id"::text, NEW."doc_id"::text];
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
REVOKE ALL ON FUNCTION shingle_default_app.capture_3() FROM PUBLIC;
CREATE TRIGGER shingle_default_app_3 AFTER INSERT OR UPDATE OR DELETE ON public.readers
    FOR EACH ROW EXECUTE FUNCTION shingle_default_app.capture_3();
ALTER TABLE public.readers ENABLE ALWAYS TRIGGER shingle_default_app_3;
CREATE TRIGGER shingle_default_app_3_truncate AFTER TRUNCATE ON public.readers
    FOR EACH STATEMENT EXECUTE FUNCTION shingle_default_app.capture_3();
ALTER TABLE public.readers ENABLE ALWAYS TRIGGER shingle_default_app_3_truncate;

CREATE FUNCTION shingle_default_app.capture_4() RETURNS trigger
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
            IF TG_OP <> 'UPDATE' OR record_image_ne(ROW(OLD."id", OLD."parent"), ROW(NEW."id", NEW."parent")) THEN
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
REVOKE ALL ON FUNCTION shingle_default_app.capture_4() FROM PUBLIC;
CREATE TRIGGER shingle_default_app_4 AFTER INSERT OR UPDATE OR DELETE ON public.teams
    FOR EACH ROW EXECUTE FUNCTION shingle_default_app.capture_4();
ALTER TABLE public.teams ENABLE ALWAYS TRIGGER shingle_default_app_4;
CREATE TRIGGER shingle_default_app_4_truncate AFTER TRUNCATE ON public.teams
    FOR EACH STATEMENT EXECUTE FUNCTION shingle_default_app.capture_4();
ALTER TABLE public.teams ENABLE ALWAYS TRIGGER shingle_default_app_4_truncate;

CREATE FUNCTION shingle_default_app.capture_5() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $body$
DECLARE
    whole text[] := ARRAY[]::text[];
    types text[];
    ids   text[];
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        whole := ARRAY['User']::text[];
    ELSE
        BEGIN
            IF TG_OP <> 'UPDATE' OR record_image_ne(ROW(OLD."user_id", OLD."name", OLD."value"), ROW(NEW."user_id", NEW."name", NEW."value")) THEN
                types := types || ARRAY['User', 'User'];
                ids := ids || ARRAY[OLD."user_id"::text, NEW."user_id"::text];
            END IF;
        EXCEPTION WHEN OTHERS THEN
            -- A migration has changed a column. That must fail no write, and hide no change.
            whole := ARRAY['User']::text[];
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
REVOKE ALL ON FUNCTION shingle_default_app.capture_5() FROM PUBLIC;
CREATE TRIGGER shingle_default_app_5 AFTER INSERT OR UPDATE OR DELETE ON public.user_tags
    FOR EACH ROW EXECUTE FUNCTION shingle_default_app.capture_5();
ALTER TABLE public.user_tags ENABLE ALWAYS TRIGGER shingle_default_app_5;
CREATE TRIGGER shingle_default_app_5_truncate AFTER TRUNCATE ON public.user_tags
    FOR EACH STATEMENT EXECUTE FUNCTION shingle_default_app.capture_5();
ALTER TABLE public.user_tags ENABLE ALWAYS TRIGGER shingle_default_app_5_truncate;

CREATE FUNCTION shingle_default_app.capture_6() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $body$
DECLARE
    whole text[] := ARRAY[]::text[];
    types text[];
    ids   text[];
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        whole := ARRAY['User']::text[];
    ELSE
        BEGIN
            IF TG_OP <> 'UPDATE' OR record_image_ne(ROW(OLD."id", OLD."name", OLD."banned", OLD."city", OLD."boss", OLD."deleted"), ROW(NEW."id", NEW."name", NEW."banned", NEW."city", NEW."boss", NEW."deleted")) THEN
                types := types || ARRAY['User', 'User'];
                ids := ids || ARRAY[OLD."id"::text, NEW."id"::text];
            END IF;
        EXCEPTION WHEN OTHERS THEN
            -- A migration has changed a column. That must fail no write, and hide no change.
            whole := ARRAY['User']::text[];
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
REVOKE ALL ON FUNCTION shingle_default_app.capture_6() FROM PUBLIC;
CREATE TRIGGER shingle_default_app_6 AFTER INSERT OR UPDATE OR DELETE ON public.users
    FOR EACH ROW EXECUTE FUNCTION shingle_default_app.capture_6();
ALTER TABLE public.users ENABLE ALWAYS TRIGGER shingle_default_app_6;
CREATE TRIGGER shingle_default_app_6_truncate AFTER TRUNCATE ON public.users
    FOR EACH STATEMENT EXECUTE FUNCTION shingle_default_app.capture_6();
ALTER TABLE public.users ENABLE ALWAYS TRIGGER shingle_default_app_6_truncate;

DELETE FROM shingle_default_app.installation;
INSERT INTO shingle_default_app.installation VALUES (1, '9d0dfccc9936d3d7e41068b19353e973f7d06d03f85f9127e2fb18648c5449e4', ARRAY[]::text[], false, (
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
    FROM jsonb_each('{"public.docs":["id","owner","team"],"public.members":["user_id","team_id"],"public.readers":["doc_id","user_id"],"public.teams":["id","parent"],"public.user_tags":["user_id","name","value"],"public.users":["id","name","banned","city","boss","deleted"]}') AS watched (name, columns) LEFT JOIN pg_class c ON c.oid = to_regclass(name)
  UNION ALL
    SELECT name, concat((SELECT xmin FROM pg_proc WHERE oid = to_regprocedure(name))) FROM unnest(ARRAY[]::text[]) AS name
) AS objects (name, state)));
-- What has changed until now is not known.
INSERT INTO shingle_default_app.changes (type) SELECT unnest(ARRAY['Doc', 'Team', 'User']::text[]);
COMMIT;
