-- A chat application on Supabase, for Postgres alone. Users are in the schema auth, and the application's tables point at their profiles or at them.
CREATE SCHEMA auth;
CREATE SCHEMA storage;
CREATE TYPE app_role AS ENUM ('admin', 'moderator');
CREATE TYPE subscription_status AS ENUM ('trialing', 'active', 'canceled', 'past_due');
CREATE TABLE auth.users (id uuid PRIMARY KEY, aud varchar(255), role varchar(255), email varchar(255), email_confirmed_at timestamptz, phone_confirmed_at timestamptz,
  raw_app_meta_data jsonb, is_super_admin boolean, banned_until timestamptz, deleted_at timestamptz, is_anonymous boolean NOT NULL);
CREATE TABLE auth.sessions (id uuid PRIMARY KEY, user_id uuid NOT NULL REFERENCES auth.users, not_after timestamptz);
CREATE TABLE storage.buckets (id text PRIMARY KEY, name text NOT NULL, owner uuid, public boolean, owner_id text);
CREATE TABLE storage.objects (id uuid PRIMARY KEY, bucket_id text REFERENCES storage.buckets, name text, owner uuid, metadata jsonb, path_tokens text[]);
CREATE TABLE profiles (id uuid PRIMARY KEY REFERENCES auth.users, username text UNIQUE, country text NOT NULL, onboarded_at timestamptz);
CREATE TABLE user_roles (id bigint PRIMARY KEY, user_id uuid NOT NULL REFERENCES auth.users, role app_role NOT NULL, UNIQUE (user_id, role));
CREATE TABLE orgs (id bigint PRIMARY KEY, slug text UNIQUE, primary_owner_user_id uuid NOT NULL REFERENCES auth.users, allowed_domains text[] NOT NULL);
CREATE TABLE org_members (org_id bigint REFERENCES orgs, profile_id uuid REFERENCES profiles, org_role text NOT NULL CHECK (org_role IN ('owner', 'admin', 'member', 'billing')),
  invited_at timestamptz, joined_at timestamptz, PRIMARY KEY (org_id, profile_id));
CREATE TABLE subscriptions (id text PRIMARY KEY, org_id bigint NOT NULL UNIQUE REFERENCES orgs, status subscription_status, tier text NOT NULL, current_period_end timestamptz);
CREATE TABLE channels (org_id bigint REFERENCES orgs, id bigint, created_by uuid NOT NULL REFERENCES profiles, is_private boolean NOT NULL, archived_at timestamptz,
  moderator_ids uuid[] NOT NULL, PRIMARY KEY (org_id, id));
CREATE TABLE channel_members (org_id bigint, channel_id bigint, user_id uuid REFERENCES profiles, can_post boolean NOT NULL, last_read_at timestamptz, left_at timestamptz,
  PRIMARY KEY (org_id, channel_id, user_id), FOREIGN KEY (org_id, channel_id) REFERENCES channels);
CREATE TABLE channel_bans (org_id bigint, channel_id bigint, user_id uuid REFERENCES profiles, banned_by uuid REFERENCES profiles, banned_at timestamptz, reason text, expires_at timestamptz,
  FOREIGN KEY (org_id, channel_id) REFERENCES channels);
CREATE TABLE messages (id bigint PRIMARY KEY, org_id bigint NOT NULL, channel_id bigint NOT NULL, sender_id uuid NOT NULL REFERENCES profiles, inserted_at timestamptz NOT NULL,
  FOREIGN KEY (org_id, channel_id) REFERENCES channels);

INSERT INTO auth.users VALUES ('00000000-0000-0000-0000-000000000001', 'a', 'authenticated', 'a@x.test', '2020-01-01', NULL, '{}', NULL, NULL, NULL, false),
  ('00000000-0000-0000-0000-000000000002', 'a', 'authenticated', 'b@x.test', NULL, '2020-01-01', '{}', NULL, '2037-01-01', NULL, true),
  ('00000000-0000-0000-0000-000000000003', 'a', 'authenticated', 'c@x.test', NULL, NULL, '{}', NULL, '2021-01-01', '2021-01-01', false);
INSERT INTO profiles SELECT id, email, upper(left(email, 1)), phone_confirmed_at FROM auth.users;
INSERT INTO user_roles VALUES (1, '00000000-0000-0000-0000-000000000002', 'moderator');
INSERT INTO storage.buckets VALUES ('avatars', 'avatars', NULL, true, NULL);
INSERT INTO storage.objects VALUES ('00000000-0000-0000-0000-000000000009', 'avatars', 'a.png', '00000000-0000-0000-0000-000000000001', '{}', '{a.png}');
INSERT INTO orgs VALUES (1, 'acme', '00000000-0000-0000-0000-000000000001', '{acme.test}'), (2, 'zeta', '00000000-0000-0000-0000-000000000002', '{}');
INSERT INTO org_members VALUES (1, '00000000-0000-0000-0000-000000000001', 'admin', NULL, '2020-01-01'), (2, '00000000-0000-0000-0000-000000000001', 'admin', '2020-01-01', NULL),
  (2, '00000000-0000-0000-0000-000000000002', 'owner', NULL, '2020-01-01');
INSERT INTO subscriptions VALUES ('s1', 1, 'active', 'pro', '2037-01-01'), ('s2', 2, 'canceled', 'pro', '2021-01-01');
INSERT INTO channels VALUES (1, 1, '00000000-0000-0000-0000-000000000001', true, NULL, '{00000000-0000-0000-0000-000000000002}'), (2, 1, '00000000-0000-0000-0000-000000000002', false, '2021-01-01', '{}');
INSERT INTO channel_members VALUES (1, 1, '00000000-0000-0000-0000-000000000001', true, NULL, NULL), (1, 1, '00000000-0000-0000-0000-000000000002', false, '2021-01-01', NULL),
  (2, 1, '00000000-0000-0000-0000-000000000001', true, NULL, '2021-01-01');
INSERT INTO channel_bans VALUES (2, 1, '00000000-0000-0000-0000-000000000001', '00000000-0000-0000-0000-000000000002', '2020-01-01', 'spam', NULL),
  (1, 1, '00000000-0000-0000-0000-000000000002', NULL, '2020-01-01', 'spam', '2021-01-01');
INSERT INTO messages VALUES (1, 2, 1, '00000000-0000-0000-0000-000000000002', '2021-01-01');
